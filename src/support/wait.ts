import type { FullClock } from './clock.js';
import { abortReason, throwIfAborted } from './globals.js';
import { ignore } from './guarded.js';
import { atLeast, type Rules, signal } from './option-rules.js';

/** The limits of a call that waits. */
export interface WaitOptions {
  /** Milliseconds; `Infinity` leaves the wait open. */
  timeout?: number;
  /** Ends the wait with the signal's reason. */
  signal?: AbortSignal;
}

export const WAIT_RULES: Rules<WaitOptions> = { timeout: atLeast(0), signal };

const abortCallbacks = new WeakMap<AbortSignal, Set<() => void>>();

function runAbortCallbacks(this: AbortSignal): void {
  for (const callback of abortCallbacks.get(this) ?? []) callback();
}

/** Any number of waits share one listener: Node warns past ten, and adds each in linear time. */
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

/** A promise with a deadline and a signal, which leaves neither behind once it is settled. */
export class Wait<Value = void> {
  readonly #outcome = deferred<Value>();
  readonly promise = this.#outcome.promise;
  readonly #cleanUp: () => void;

  /**
   * `giveUp` withdraws whatever was awaited and returns the error to reject with. It gets the
   * signal if that was the cause. A signal that is already aborted throws here.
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

/** Settles like `work`, unless the limits end the wait first. */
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

/** What is left of limits that have applied since `startedAt`. */
export function remaining(
  clock: FullClock,
  { timeout, signal }: WaitOptions,
  startedAt: number,
): WaitOptions {
  return { timeout: timeout && Math.max(0, timeout - (clock.now() - startedAt)), signal };
}
