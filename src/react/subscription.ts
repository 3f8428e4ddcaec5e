import { useEffect, useRef } from 'react';
import type { PendingClient } from '../client/api.js';
import { OBSERVER, type Observer, onReconnect, reportOn } from '../client/client.js';
import type { ConsumeOptions, Handler } from '../client/handling/consume-options.js';
import type { Message } from '../client/handling/message.js';
import type { Checked, Schema, SchemaOption, TypedMessage } from '../client/handling/schema.js';
import { type StompError, toError } from '../protocol/errors.js';
import { microtask } from '../support/globals.js';
import { guarded } from '../support/guarded.js';
import { onAbort } from '../support/wait.js';
import { useClient } from './provider.js';

/** The options of `consume()`, and two callbacks. Like the handler, those may change without subscribing again. */
interface HookOptions extends Omit<ConsumeOptions, 'signal'> {
  /**
   * Called each time the subscription is in place, also after a reconnect. This is the moment to join a room
   * or to fetch a snapshot.
   */
  onSubscribed?(): unknown;
  /** Gets this hook's failures, in place of the client's `error` event. */
  onError?(error: Error): unknown;
}

/** What a component gave the hook in its latest render. */
interface Given {
  readonly handler: (message: never) => unknown;
  readonly options?: Checked<HookOptions>;
}

/** With a `schema`, the handler gets only messages that fit it. A new schema does not subscribe again. */
export function useSubscription<Data>(
  destination: string | false | null | undefined,
  handler: (message: TypedMessage<Data>) => unknown,
  options: HookOptions & SchemaOption<Data>,
): void;
/**
 * Runs `handler` on each message while the component is mounted, as `consume()` does. A new handler
 * takes over without subscribing again; a new destination or new options subscribe again. There is no
 * subscription while the destination is absent. Failures go to `onError`, or else are `error` events of the client.
 */
export function useSubscription(
  destination: string | false | null | undefined,
  handler: Handler,
  options?: HookOptions,
): void;
export function useSubscription(
  destination: string | false | null | undefined,
  handler: Given['handler'],
  options?: Given['options'],
): void {
  const client = useClient();
  const latest = useRef<Given>({ handler, options });
  useEffect(() => {
    latest.current = { handler, options };
  });
  const key = JSON.stringify([
    destination,
    { ...options, schema: !!options?.schema },
    typeof options?.orderBy,
  ]);
  const previous = useRef<Hooked | undefined>(undefined);

  // Options are a new object on each render, and the key stands for them.
  useEffect(() => {
    if (!destination) return;
    // StrictMode unmounts and mounts again at once, and then the subscription goes on.
    const hooked = previous.current?.remount(client, key) ?? new Hooked(client, key, destination, latest);
    previous.current = hooked;
    return () => hooked.unmount();
  }, [client, key]);
}

/** Those that were unmounted in this turn, and close at its end. */
const unmounted = new Set<Hooked>();

/** One hook's consumer. It subscribes at once, so that frames go out in the order of the effects. */
class Hooked {
  readonly #client: PendingClient;
  readonly #key: string;
  readonly #destination: string;
  readonly #latest: { readonly current: Given };
  readonly #closed = new AbortController();
  /** A message that is still being checked or retried after a change belongs to the old handler. */
  #last: Given | undefined;

  constructor(client: PendingClient, key: string, destination: string, latest: { readonly current: Given }) {
    this.#client = client;
    this.#key = key;
    this.#destination = destination;
    this.#latest = latest;
    // A durable subscription can take its name over only from one that is closing.
    const durable = latest.current.options?.durable;
    for (const other of unmounted) if (durable && other.#given.options?.durable === durable) other.#close();
    this.#subscribe();
  }

  remount(client: PendingClient, key: string): Hooked | undefined {
    if (client !== this.#client || key !== this.#key || !unmounted.delete(this)) return undefined;
    this.#last = undefined;
    return this;
  }

  unmount(): void {
    this.#last = this.#latest.current;
    unmounted.add(this);
    microtask(() => this.#close());
  }

  #close(): void {
    if (unmounted.delete(this)) this.#closed.abort();
  }

  get #given(): Given {
    return this.#last ?? this.#latest.current;
  }

  /** Calls one of the component's callbacks. */
  #call<Args extends unknown[]>(callback: ((...args: Args) => unknown) | undefined, ...args: Args): void {
    if (callback) guarded(callback, (error) => reportOn(this.#client, error))(...args);
  }

  readonly #observer: Observer = {
    subscribed: () => {
      const { onSubscribed, onError } = this.#given.options ?? {};
      const failed = (error: unknown): void =>
        onError ? this.#call(onError, toError(error)) : reportOn(this.#client, error);
      if (onSubscribed && !this.#last) guarded(onSubscribed, failed)();
    },
    errorTaker: () => {
      const onError = this.#given.options?.onError;
      return onError && ((error) => this.#call(onError, error));
    },
  };

  async #subscribe(): Promise<void> {
    const { signal } = this.#closed;
    const { onSubscribed: _, onError: __, schema: first, ...rest } = this.#given.options ?? {};
    const validate = (value: unknown) =>
      ((this.#given.options?.schema ?? first) as Schema)['~standard'].validate(value);
    const schema = first?.['~standard'] ? { '~standard': { validate } } : first;
    const keyOf = (message: Message): unknown => {
      const latest = this.#given.options?.orderBy;
      return typeof latest === 'function' ? latest(message) : undefined;
    };
    const orderBy = typeof rest.orderBy === 'function' ? keyOf : rest.orderBy;
    const options = { timeout: Infinity, ...rest, orderBy, schema, signal, [OBSERVER]: this.#observer };
    try {
      const handler: Handler = (message) => this.#given.handler(message as never);
      const consumer = await this.#client.consume(this.#destination, handler, options);
      if (signal.aborted) consumer.close();
      onAbort(signal, () => consumer.close());
      // A consumer reports its own end.
      if (await consumer.closed) this.#retryOnReconnect();
    } catch (error) {
      if (signal.aborted || (error as StompError).code === 'CLOSED') return;
      this.#retryOnReconnect();
      const take = this.#observer.errorTaker();
      if (take) take(toError(error));
      else reportOn(this.#client, error);
    }
  }

  /** A page calls `reconnect()` after a login, and what was denied may then be allowed. */
  #retryOnReconnect(): void {
    const { signal } = this.#closed;
    if (signal.aborted) return;
    const stop = onReconnect(this.#client, () => {
      stop();
      stopListening();
      this.#subscribe();
    });
    const stopListening = onAbort(signal, stop);
  }
}
