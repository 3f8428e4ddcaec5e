import { prepareFrame } from '../protocol/encoder.js';
import { StompError } from '../protocol/errors.js';
import type { Body, OutgoingFrame } from '../protocol/frame.js';
import { checkOptions, checkValue, limitsOf } from '../protocol/invalid-option.js';
import { callback, object, withDefaults, word } from '../support/option-rules.js';
import { WAIT_RULES, type WaitOptions } from '../support/wait.js';
import type { ConnectionInfo } from './connecting/connection.js';
import { parseFailoverUrl } from './connecting/failover-url.js';
import { CLIENT_RULES, type ClientOptions } from './connecting/options.js';
import { BatchDispatcher } from './consuming/batch-dispatcher.js';
import {
  BATCH_RULES,
  type BatchHandler,
  type BatchOptions,
  CONSUME_RULES,
  type ConsumeOptions,
  consumerSpec,
  type Handler,
} from './consuming/consume-options.js';
import { type Consumer, consumerOf } from './consuming/consumer.js';
import { MessageDispatcher } from './consuming/dispatcher.js';
import type { Message } from './consuming/message.js';
import { SUBSCRIBE_RULES, type SubscribeOptions } from './consuming/subscribe-frame.js';
import { type Subscription, subscriptionOf } from './consuming/subscription.js';
import type { SubscriptionRegistry } from './consuming/subscription-registry.js';
import type { ClientEvent, ClientListeners } from './events.js';
import { SEND_RULES, type SendOptions } from './publishing/outbox.js';
import type { PublishOptions } from './publishing/publish.js';
import type { RequestOptions } from './requests.js';
import { type ClientState, type ClientStats, Runtime } from './runtime.js';
import { begin, type OpenTransaction, type Transaction } from './transaction.js';

/** A client that outlives its connections. Disposing of it closes it. */
export interface Client extends AsyncDisposable {
  readonly state: ClientState;
  /** The current connection, or the last one. */
  readonly info: ConnectionInfo;
  /** Resolves when the client has closed, with the error if that was not your `close()`. Never rejects. */
  readonly closed: Promise<Error | undefined>;
  stats(): ClientStats;

  /** Resolves on the broker's receipt. Many may be in flight, and they keep their order. */
  publish(destination: string, body: Body, options?: PublishOptions): Promise<void>;
  /** Runs `handler` on each message, and acknowledges the message when the handler has succeeded. */
  consume(destination: string, handler: Handler, options?: ConsumeOptions): Promise<Consumer>;
  /** Like `consume()`, for messages in batches: to write them to a database in bulk, say. */
  consumeBatch(destination: string, handler: BatchHandler, options?: BatchOptions): Promise<Consumer>;
  /** Gives you the messages to take and acknowledge yourself. */
  subscribe(destination: string, options?: SubscribeOptions): Promise<Subscription>;
  /** Deletes a durable subscription with the messages that it holds, closing it first if it is open here. */
  deleteDurable(destination: string, name: string, options?: WaitOptions): Promise<void>;
  /** Publishes a message and resolves with the reply. */
  request(destination: string, body: Body, options?: RequestOptions): Promise<Message>;
  /** Commits when `work` returns, and aborts when it throws. */
  transaction<Result>(
    work: (transaction: Transaction) => Result | Promise<Result>,
    options?: WaitOptions,
  ): Promise<Result>;
  /** Starts a transaction for you to commit or abort. */
  begin(options?: WaitOptions): Promise<Transaction>;
  /** Sends any frame as it is, in order with the publishes. See the answers through `onFrame`. */
  send(frame: OutgoingFrame, options?: SendOptions): Promise<void>;

  /** Listens for an event. Returns the function that stops listening. */
  on<Type extends ClientEvent['type']>(type: Type, listener: ClientListeners[Type]): () => void;
  /** Every event from now until `close`, or until the signal aborts. */
  events(options?: { signal?: AbortSignal }): AsyncIterableIterator<ClientEvent>;
  /**
   * Stops dispatch, waits for running handlers, their acks and pending receipts, then disconnects.
   * `timeout` (10,000) bounds the drain, and then the disconnect. It always finishes.
   */
  close(options?: WaitOptions): Promise<void>;
}

/** Connects to the first server that answers, and keeps a connection until the client is closed. */
export async function connect(target: string | ClientOptions, more: ClientOptions = {}): Promise<Client> {
  checkValue(more, object, 'options');
  if (typeof target !== 'string') checkValue(target, object, 'options');
  const options = withFailoverUrl({ ...more, ...(typeof target === 'string' ? { url: target } : target) });
  const { signal } = options;
  if (signal?.aborted) throw signal.reason;

  const runtime = new Runtime(options);
  try {
    await runtime.connection({ signal });
  } catch (error) {
    await runtime.close({ timeout: 0 });
    throw (await runtime.closed) ?? error;
  }
  return clientOf(runtime);
}

function withFailoverUrl(given: ClientOptions): ClientOptions {
  checkOptions(given, CLIENT_RULES);
  const fromUrl = given.url && !given.servers && parseFailoverUrl(given.url);
  if (!fromUrl) return given;
  checkOptions(fromUrl, CLIENT_RULES);
  const merged = withDefaults(fromUrl, { ...given, url: undefined });
  const { reconnect } = given;
  return typeof reconnect === 'object'
    ? { ...merged, reconnect: withDefaults(Object(fromUrl.reconnect) as object, reconnect) }
    : merged;
}

const NO_OPTIONS = {};

function clientOf(runtime: Runtime): Client {
  const { context, events, outbox, subscriptions, requests } = runtime;

  const open: SubscriptionRegistry['open'] = (spec) => {
    runtime.refuseIfClosing();
    return subscriptions.open(spec);
  };

  async function beginTransaction(options: WaitOptions = {}): Promise<OpenTransaction> {
    const limits = limitsOf(options, context.receiptTimeout);
    return begin(context, await runtime.connection(limits), limits);
  }

  const client: Client = {
    get state() {
      return runtime.state;
    },
    get info() {
      return runtime.info;
    },
    closed: runtime.closed,
    stats: () => runtime.stats(),

    publish: (destination, body, options = NO_OPTIONS) => context.publish(destination, body, options),

    async consume(destination, handler, options = {}) {
      checkValue(handler, callback, 'handler');
      checkOptions(options, CONSUME_RULES);
      const subscriber = await open(consumerSpec(destination, options));
      return consumerOf(subscriber, new MessageDispatcher(context, subscriber, handler, options));
    },

    async consumeBatch(destination, handler, options = {}) {
      checkValue(handler, callback, 'handler');
      checkOptions(options, BATCH_RULES);
      const { size = 100 } = options;
      const subscriber = await open(consumerSpec(destination, options, size));
      return consumerOf(subscriber, new BatchDispatcher(context, subscriber, handler, { ...options, size }));
    },

    async subscribe(destination, options = {}) {
      checkOptions(options, SUBSCRIBE_RULES);
      const subscriber = await open({ ...options, destination, cumulative: options.ack === 'client' });
      return subscriptionOf(subscriber, context.clock);
    },

    async deleteDurable(destination, name, options = {}) {
      checkValue(destination, word, 'destination');
      checkValue(name, word, 'name');
      const limits = limitsOf(options, context.receiptTimeout);
      await subscriptions.deleteDurable(await runtime.connection(limits), destination, name, limits);
    },

    request: async (destination, body, options = {}) => requests.send(destination, body, options),

    async transaction(work, options) {
      checkValue(work, callback, 'work');
      return runtime.work.during(async () => {
        const transaction = await beginTransaction(options);
        try {
          const result = await work(transaction);
          await transaction.finish(options);
          return result;
        } finally {
          await transaction.abort(options);
        }
      });
    },

    begin: beginTransaction,

    async send(frame, options = {}) {
      checkOptions(options, SEND_RULES);
      const { head, body } = prepareFrame(frame, { version: runtime.info.version });
      if (frame.command === 'DISCONNECT') throw new StompError('INVALID_FRAME', 'Use close() to disconnect');
      context.log.api?.({ command: frame.command }, 'send');
      const kept = { ...frame, headers: { ...frame.headers } };
      return outbox.send(() => kept, head.length + body.length, options);
    },

    on: (type, listener) => events.on(type, listener),
    events: (options) => events.iterate(options?.signal),

    async close(options = {}) {
      checkOptions(options, WAIT_RULES);
      await runtime.close(options);
    },
    [Symbol.asyncDispose]: () => client.close(),
  };
  return client;
}
