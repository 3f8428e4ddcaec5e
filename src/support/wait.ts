import type { FullClock } from './clock.js';
import { abortReason, throwIfAborted } from './globals.js';
import { ignore } from './guarded.js';
import { atLeast, type Rules, signal } from './option-rules.js';
import { platform } from './platform.js';

/** The timeout and the abort signal of a call that waits. */
export interface WaitOptions {
  /** The timeout in milliseconds. `Infinity` means no timeout. */
  timeout?: number;
  /** Ends the wait with the signal's reason. */
  signal?: AbortSignal;
}

export const WAIT_RULES: Rules<WaitOptions> = { timeout: atLeast(0), signal };

const abortCallbacks = new WeakMap<AbortSignal, Set<() => void>>();

function runAbortCallbacks(this: AbortSignal): void {
  for (const callback of abortCallbacks.get(this) ?? []) callback();
}

/**
 * Calls `callback` when the signal aborts, and returns a function that cancels this. All callbacks for a
 * signal share one event listener, because Node warns about more than ten listeners and takes linear time to
 * add each.
 */
export function onAbort(signal: AbortSignal | undefined, callback: () => void): () => void {
  if (!signal) return ignore;
  const callbacks = abortCallbacks.get(signal) ?? new Set();
  if (callbacks.size === 0) {
    abortCallbacks.set(signal, callbacks);
    signal.addEventListener('abort', runAbortCallbacks);
  }
  callbacks.add(callback);
  return () => {
    if (callbacks.delete(callback) && callbacks.size === 0)
      signal.removeEventListener('abort', runAbortCallbacks);
  };
}

/** Resolves on the next turn of the event loop, after all pending promise callbacks have run. */
export function nextTurn(): Promise<void> {
  return new Promise((resolve) => platform.later(resolve));
}

export interface Deferred<Value> {
  readonly promise: Promise<Value>;
  resolve(value: Value): void;
  reject(error: unknown): void;
}

/** `Promise.withResolvers`, which Node 20 lacks. */
export function deferred<Value = void>(): Deferred<Value> {
  let resolve!: (value: Value) => void;
  let reject!: (error: unknown) => void;
  const promise = new Promise<Value>((onValue, onError) => {
    resolve = onValue;
    reject = onError;
  });
  return { promise, resolve, reject };
}

/** A promise with a timeout and an abort signal. Settling it clears the timer and the abort listener. */
export class Wait<Value = void> {
  readonly #outcome = deferred<Value>();
  readonly promise = this.#outcome.promise;
  readonly #cleanUp: () => void;

  /**
   * `giveUp` is called on a timeout or an abort. It must cancel the awaited operation and return the error to
   * reject with. On an abort, it is passed the signal. The constructor throws if the signal is already
   * aborted.
   */
  constructor(
    clock: FullClock,
    { timeout, signal }: WaitOptions,
    giveUp: (aborted?: AbortSignal) => unknown,
  ) {
    throwIfAborted(signal);
    const open = timeout === undefined || timeout === Infinity;
    const timer = open ? undefined : clock.setTimeout(() => this.reject(giveUp()), timeout);
    const stopListening = signal && onAbort(signal, () => this.reject(giveUp(signal)));
    this.#cleanUp = () => {
      clock.clearTimeout(timer);
      stopListening?.();
    };
  }

  resolve(value: Value): void {
    this.#cleanUp();
    this.#outcome.resolve(value);
  }

  reject(error: unknown): void {
    this.#cleanUp();
    this.#outcome.reject(error);
  }
}

/** Settles like `work`, unless the timeout expires or the signal aborts first. */
export async function within<Value>(
  clock: FullClock,
  limits: WaitOptions,
  work: Promise<Value>,
  timedOut: () => unknown = ignore,
): Promise<Value> {
  work.catch(ignore);
  const wait = new Wait<Value>(clock, limits, (aborted) => (aborted ? abortReason(aborted) : timedOut()));
  work.then(
    (value) => wait.resolve(value),
    (error) => wait.reject(error),
  );
  return wait.promise;
}

/** The same options, with the time since `startedAt` subtracted from the timeout. */
export function remaining(
  clock: FullClock,
  { timeout, signal }: WaitOptions,
  startedAt: number,
): WaitOptions {
  return { timeout: timeout && Math.max(0, timeout - (clock.now() - startedAt)), signal };
}
