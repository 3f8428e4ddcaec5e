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

/** A STOMP client that stays usable across reconnects. Disposing of it closes it. */
export interface Client extends AsyncDisposable {
  /** The current state of the client. `on('state')` reports each change. */
  readonly state: ClientState;
  /** The current connection, or the last one. */
  readonly info: ConnectionInfo;
  /**
   * Resolves when the client has closed: with `undefined` after your `close()`, and otherwise with the error
   * that closed it. Never rejects.
   */
  readonly closed: Promise<Error | undefined>;
  /** The traffic counters of all its connections, and how much it is buffering now. */
  stats(): ClientStats;

  /**
   * Sends a message, and resolves on the broker's receipt. Many publishes may be in flight at once, and they
   * keep their order.
   */
  publish(destination: string, body: Payload, options?: PublishOptions): Promise<void>;
  // Each schema overload has a second type parameter so that a test double that ignores schemas is still
  // assignable to this interface.
  /** With a `schema`, the handler gets only valid messages. Invalid ones go straight to `onFailure`. */
  consume<Data, Received extends TypedMessage<Data> = TypedMessage<Data>>(
    destination: string,
    handler: (message: Received) => unknown,
    options: ConsumeOptions & SchemaOption<Data>,
  ): Promise<Consumer>;
  /** Runs `handler` on each message, and acknowledges the message when the handler has succeeded. */
  consume(destination: string, handler: Handler, options?: ConsumeOptions): Promise<Consumer>;
  /**
   * With a `schema`, each invalid message goes to `onFailure` by itself, and the handler gets the rest of the
   * batch.
   */
  consumeBatch<Data, Received extends TypedMessage<Data> = TypedMessage<Data>>(
    destination: string,
    handler: (messages: Received[]) => unknown,
    options: BatchOptions & SchemaOption<Data>,
  ): Promise<Consumer>;
  /** Like `consume()`, for messages in batches: to write them to a database in bulk, say. */
  consumeBatch(destination: string, handler: BatchHandler, options?: BatchOptions): Promise<Consumer>;
  /**
   * With a `schema`, taking an invalid message from the subscription fails with an error. The message stays
   * unacknowledged, and is available as `error.received`.
   */
  subscribe<Data, Result extends Subscription<TypedMessage<Data>> = Subscription<TypedMessage<Data>>>(
    destination: string,
    options: SubscribeOptions & SchemaOption<Data>,
  ): Promise<Result>;
  /** Subscribes, and leaves it to you to take the messages from the subscription and acknowledge them. */
  subscribe(destination: string, options?: SubscribeOptions): Promise<Subscription>;
  /**
   * Deletes a durable subscription and the messages that it holds. If this client has the subscription open,
   * it is closed first.
   */
  deleteDurable(destination: string, name: string, options?: WaitOptions): Promise<void>;
  /** With a `schema`, an invalid reply makes the request reject with `INVALID_MESSAGE`. */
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
  /** Sends a raw frame, in order with the publishes. Use `onFrame` to see the broker's answers. */
  send(frame: OutgoingFrame, options?: SendOptions): Promise<void>;

  /**
   * Resolves when the client is connected and its subscriptions are restored. There is no default `timeout`.
   */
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
   * Stops passing messages to handlers, waits for running handlers, their acks and pending receipts, and then
   * disconnects. `timeout` (default 10,000) limits that wait, and then applies again to the disconnect, so
   * closing always finishes.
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
