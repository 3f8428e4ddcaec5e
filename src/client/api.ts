import type { OutgoingFrame } from '../protocol/frame.js';
import type { WaitOptions } from '../support/wait.js';
import type { ConnectionInfo } from './common/connection-info.js';
import type { ClientEvent, ClientListeners } from './events.js';
import type { BatchHandler, BatchOptions, ConsumeOptions, Handler } from './handling/consume-options.js';
import type { Consumer } from './handling/consumer.js';
import type { Message } from './handling/message.js';
import type { RequestOptions } from './handling/requests/requests.js';
import type { SchemaOption, TypedMessage } from './handling/schema.js';
import type { Subscription } from './handling/subscription.js';
import type { SendOptions } from './publishing/outbox-entry.js';
import type { Payload } from './publishing/payload.js';
import type { PublishOptions } from './publishing/publish.js';
import type { ClientState, ClientStats } from './runtime.js';
import type { SubscribeOptions } from './subscribing/subscribe-frame.js';
import type { Transaction } from './transaction.js';

/** A client that outlives its connections. Disposing of it closes it. */
export interface Client extends AsyncDisposable {
  /** Where it is in its life. `on('state')` tells of each change. */
  readonly state: ClientState;
  /** The current connection, or the last one. */
  readonly info: ConnectionInfo;
  /** Resolves when the client has closed, with the error if that was not your `close()`. Never rejects. */
  readonly closed: Promise<Error | undefined>;
  /** What has passed over its connections, and what it holds now. */
  stats(): ClientStats;

  /** Resolves on the broker's receipt. Many may be in flight, and they keep their order. */
  publish(destination: string, body: Payload, options?: PublishOptions): Promise<void>;
  // The second type parameter of each schema overload lets a test double that knows nothing of schemas still fit.
  /** With a `schema`, the handler gets only messages that fit it, and the rest go straight to `onFailure`. */
  consume<Data, Received extends TypedMessage<Data> = TypedMessage<Data>>(
    destination: string,
    handler: (message: Received) => unknown,
    options: ConsumeOptions & SchemaOption<Data>,
  ): Promise<Consumer>;
  /** Runs `handler` on each message, and acknowledges the message when the handler has succeeded. */
  consume(destination: string, handler: Handler, options?: ConsumeOptions): Promise<Consumer>;
  /** With a `schema`, a message that does not fit goes to `onFailure` alone, and the handler gets the rest. */
  consumeBatch<Data, Received extends TypedMessage<Data> = TypedMessage<Data>>(
    destination: string,
    handler: (messages: Received[]) => unknown,
    options: BatchOptions & SchemaOption<Data>,
  ): Promise<Consumer>;
  /** Like `consume()`, for messages in batches: to write them to a database in bulk, say. */
  consumeBatch(destination: string, handler: BatchHandler, options?: BatchOptions): Promise<Consumer>;
  /** With a `schema`, taking a message that does not fit fails, and leaves it unacknowledged as `error.received`. */
  subscribe<Data, Result extends Subscription<TypedMessage<Data>> = Subscription<TypedMessage<Data>>>(
    destination: string,
    options: SubscribeOptions & SchemaOption<Data>,
  ): Promise<Result>;
  /** Gives you the messages to take and acknowledge yourself. */
  subscribe(destination: string, options?: SubscribeOptions): Promise<Subscription>;
  /** Deletes a durable subscription with the messages that it holds, closing it first if it is open here. */
  deleteDurable(destination: string, name: string, options?: WaitOptions): Promise<void>;
  /** With a `schema`, a reply that does not fit rejects with `INVALID_MESSAGE`. */
  request<Data, Result extends TypedMessage<Data> = TypedMessage<Data>>(
    destination: string,
    body: Payload,
    options: RequestOptions & SchemaOption<Data>,
  ): Promise<Result>;
  /** Publishes a message and resolves with the reply. */
  request(destination: string, body: Payload, options?: RequestOptions): Promise<Message>;
  /** Commits when `work` returns, and aborts when it throws. */
  transaction<Result>(
    work: (transaction: Transaction) => Result | Promise<Result>,
    options?: WaitOptions,
  ): Promise<Result>;
  /** Starts a transaction for you to commit or abort. */
  begin(options?: WaitOptions): Promise<Transaction>;
  /** Sends any frame as it is, in order with the publishes. See the answers through `onFrame`. */
  send(frame: OutgoingFrame, options?: SendOptions): Promise<void>;

  /** Resolves when the client is connected and has its subscriptions back. There is no default `timeout`. */
  ready(options?: WaitOptions): Promise<void>;
  /** Drops the connection and makes a new one at once, or skips the wait before the next attempt. */
  reconnect(): void;

  /** Listens for an event, or for every change of `state`. Returns the function that stops listening. */
  on<Type extends ClientEvent['type'] | 'state'>(
    type: Type,
    listener: (ClientListeners & Record<'state', (state: ClientState) => unknown>)[Type],
  ): () => void;
  /** Every event from now until `close`, or until the signal aborts. */
  events(options?: { signal?: AbortSignal }): AsyncIterableIterator<ClientEvent>;
  /**
   * Stops dispatch, waits for running handlers, their acks and pending receipts, then disconnects.
   * `timeout` (10,000) bounds the drain, and then the disconnect. It always finishes.
   */
  close(options?: WaitOptions): Promise<void>;
}

/** A client that may not have connected yet. Any {@link Client} is one too. */
export interface PendingClient extends Omit<Client, 'state' | 'info' | 'on'> {
  /** `connecting` until the first connection. */
  readonly state: ClientState | 'connecting';
  /** The current connection, or the last one. Absent until the first. */
  readonly info: ConnectionInfo | undefined;
  /** Listens for every change of `state`. Returns the function that stops listening. */
  on(type: 'state', listener: (state: ClientState | 'connecting') => unknown): () => void;
  /** Listens for an event. Returns the function that stops listening. */
  on<Type extends ClientEvent['type']>(type: Type, listener: ClientListeners[Type]): () => void;
}
