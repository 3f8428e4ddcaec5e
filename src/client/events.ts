import type { HeartbeatEvent } from '../actors/messages.js';
import type { UnheardErrors } from '../actors/unheard-errors.js';
import { toError } from '../protocol/errors.js';
import { checkValue } from '../protocol/invalid-option.js';
import type { Redact } from '../protocol/redaction.js';
import { asyncIterator } from '../support/globals.js';
import { guarded, isPromise } from '../support/guarded.js';
import { callback, oneOf } from '../support/option-rules.js';
import type { InContext } from '../support/platform-contract.js';
import { type Deferred, deferred, onAbort } from '../support/wait.js';
import type { ConnectionEvent } from './connecting/supervisor.js';
import type { Message } from './handling/message.js';

/** What happens to a client. */
export type ClientEvent =
  | ConnectionEvent
  | HeartbeatEvent
  /**
   * A failure that could not be reported by rejecting a call. `message` is set if the failure came from
   * handling that message.
   */
  | { type: 'error'; error: Error; message?: Message }
  /** The last event. `error` is absent after a `close()` of yours. */
  | { type: 'close'; error?: Error };

/** The listener type for each event. As in Node, an `error` listener gets the error itself. */
export type ClientListeners = {
  [Type in ClientEvent['type']]: Type extends 'error'
    ? (error: Error, message?: Message) => unknown
    : (event: Extract<ClientEvent, { type: Type }>) => unknown;
};

const eventType = oneOf('connect', 'disconnect', 'reconnecting', 'heartbeat', 'error', 'close', 'state');

/** When more than this many events wait for an iterator, the oldest are dropped. */
const ITERATOR_BACKLOG = 1024;

/**
 * Delivers events to listeners and iterators. A listener that throws or rejects does not affect the client.
 */
export class Events {
  /** Masks the credentials of the latest connection. */
  redact: Redact = (text) => text;
  readonly #unheard: UnheardErrors;
  readonly #inContext: InContext;
  readonly #inErrorContext: InContext;
  readonly #reported = new WeakSet<Error>();
  readonly #listeners = new Set<{ type?: string; hear(event: ClientEvent): unknown }>();
  readonly #stateListeners = new Set<(state: string) => void>();
  #closed = false;

  /**
   * Listeners run in the async context `inContext`, regardless of which code caused the event. `error`
   * listeners run in `inErrorContext`.
   */
  constructor(unheard: UnheardErrors, inContext: InContext, inErrorContext: InContext) {
    this.#inContext = inContext;
    this.#inErrorContext = inErrorContext;
    this.#unheard = unheard;
  }

  on(type: string, listener: unknown): () => void {
    checkValue(type, eventType, 'event');
    checkValue(listener, callback, 'listener');
    const inContext = type === 'error' ? this.#inErrorContext : this.#inContext;
    const call = (...args: unknown[]): unknown =>
      inContext(() => (listener as (...args: unknown[]) => unknown)(...args));
    if (type === 'state') {
      const hearState = guarded(call, this.report);
      this.#stateListeners.add(hearState);
      return () => void this.#stateListeners.delete(hearState);
    }
    const hear = guarded(
      (event: ClientEvent) => (event.type === 'error' ? call(event.error, event.message) : call(event)),
      (error) =>
        type === 'error' ? this.#unheard.report(error, 'a listener threw', this.redact) : this.report(error),
    );
    const entry = { type, hear };
    this.#listeners.add(entry);
    return () => void this.#listeners.delete(entry);
  }

  /** Buffers events from this call on, so that none is missed before the first `next()`. */
  iterate(signal: AbortSignal | undefined): AsyncIterableIterator<ClientEvent> {
    const backlog: ClientEvent[] = [];
    const readers: ((result: IteratorResult<ClientEvent>) => void)[] = [];
    const done = { done: true, value: undefined } as const;
    /**
     * Resolves when the reader calls `next()` on an empty backlog, and so has handled every earlier event.
     * For an `error` about a message, `report` waits for this as it does for an async listener.
     */
    let caughtUp: Deferred<void> | undefined;
    const entry = {
      hear(value: ClientEvent): unknown {
        if (readers.length > 0) readers.shift()?.({ done: false, value });
        else if (backlog.push(value) > ITERATOR_BACKLOG) backlog.shift();
        if (value.type === 'close') end();
        if (value.type !== 'error' || !value.message) return undefined;
        caughtUp ??= deferred();
        return caughtUp.promise;
      },
    };
    const catchUp = (): void => {
      caughtUp?.resolve();
      caughtUp = undefined;
    };
    const end = (): typeof done => {
      this.#listeners.delete(entry);
      stopListening();
      catchUp();
      for (const reader of readers.splice(0)) reader(done);
      return done;
    };
    const stopListening = onAbort(signal, end);
    if (this.#closed || signal?.aborted) end();
    else this.#listeners.add(entry);

    return {
      next: async () => {
        if (backlog.length > 0) return { done: false, value: backlog.shift() as ClientEvent };
        catchUp();
        return this.#listeners.has(entry) ? new Promise((reader) => readers.push(reader)) : done;
      },
      return: async () => end(),
      [asyncIterator]() {
        return this;
      },
    };
  }

  /** Returns what each listener returned. */
  emit(event: ClientEvent): unknown[] {
    this.#closed ||= event.type === 'close';
    if (event.type === 'close') this.#unheard.flush();
    const audience = [...this.#listeners].filter(({ type = event.type }) => type === event.type);
    return audience.map((listener) => listener.hear(event));
  }

  /** Tells the `state` listeners of a new state. Iterators do not get state changes. */
  emitState(state: string): void {
    for (const hear of [...this.#stateListeners]) hear(state);
  }

  /** Emits `error`. If a listener is async, the result resolves when all have finished. */
  readonly report = (thrown: unknown, message?: Message): Promise<unknown> | undefined => {
    const error = toError(thrown);
    const results = this.emit({ type: 'error', error, message });
    if (results.length === 0)
      this.#unheard.report(error, 'unhandled error event', this.redact, message?.destination);
    return results.some(isPromise) ? Promise.all(results) : undefined;
  };

  /** Like `report`, but emits each error object only once, even if it ends several consumers. */
  readonly reportOnce = (error: Error, message?: Message): void => {
    if (!this.#reported.has(error)) this.report(error, message);
    this.#reported.add(error);
  };
}
