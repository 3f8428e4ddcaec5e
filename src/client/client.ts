import { encodeFrame } from '../protocol/encoder.js';
import { StompError, toError } from '../protocol/errors.js';
import { copyOf } from '../protocol/frame.js';
import {
  checkOptions,
  checkValue,
  invalidOption,
  limitsOf,
  readOptions,
} from '../protocol/invalid-option.js';
import { asyncDispose } from '../support/globals.js';
import { callback, word } from '../support/option-rules.js';
import { remaining, WAIT_RULES, type WaitOptions, within } from '../support/wait.js';
import type { PendingClient } from './api.js';
import { BatchDispatcher } from './handling/batch-dispatcher.js';
import {
  BATCH_RULES,
  type BatchHandler,
  type BatchOptions,
  CONSUME_RULES,
  type ConsumeOptions,
  consumerSpec,
  type Handler,
} from './handling/consume-options.js';
import { consumerOf } from './handling/consumer.js';
import type { ClientContext } from './handling/context.js';
import { MessageDispatcher } from './handling/dispatcher.js';
import type { RequestOptions } from './handling/requests/requests.js';
import { type Checked, SCHEMA_RULES } from './handling/schema.js';
import { subscriptionOf } from './handling/subscription.js';
import { SEND_RULES } from './publishing/outbox-entry.js';
import type { Payload } from './publishing/payload.js';
import type { Runtime } from './runtime.js';
import { SUBSCRIBE_RULES, type SubscribeOptions } from './subscribing/subscribe-frame.js';
import type { Subscriptions } from './subscribing/subscriptions.js';
import { begin, type OpenTransaction } from './transaction.js';

const NO_OPTIONS = {};

const runtimes = new WeakMap<object, () => Runtime>();

/** Emits an `error` event on a client, for a failure that cannot be reported by rejecting a call. */
export function reportOn(client: PendingClient, error: unknown): void {
  runtimes.get(client)?.().events.reportOnce(toError(error));
}

/** Calls `callback` each time the client's `reconnect()` is called. Returns a function that removes it. */
export function onReconnect(client: PendingClient, callback: () => void): () => void {
  const callbacks = runtimes.get(client)?.().onReconnect.add(callback);
  return () => callbacks?.delete(callback);
}

/** The key of an {@link Observer} among the options of `consume()`. */
export const OBSERVER = Symbol('observer');

/** Lets a React hook learn when its consumer has subscribed, and receive the consumer's errors. */
export interface Observer {
  subscribed(): void;
  /** Returns the handler for the consumer's errors, or `undefined` to have them emitted as `error` events. */
  errorTaker(): ((error: Error) => void) | undefined;
}

/** A copy of `context` that reports errors to the observer's error handler, if it has one. */
function observed(context: ClientContext, observer: Observer): ClientContext {
  const taken = (error: unknown): boolean => {
    const take = observer.errorTaker();
    take?.(toError(error));
    return !!take;
  };
  return {
    ...context,
    report: (error, message) => (taken(error) ? undefined : context.report(error, message)),
    reportOnce: (error, message) => taken(error) || context.reportOnce(error, message),
  };
}

/**
 * Builds the public client object on top of a runtime. `runtime` is a function because React's provider
 * replaces the runtime when it is shown again after being hidden. `subscribeTimeout`, if given, is the
 * default timeout for subscribing, in place of `receiptTimeout`.
 */
export function clientOf(runtime: () => Runtime, subscribeTimeout?: number): PendingClient {
  const open: Subscriptions['open'] = (given) => {
    const { context, subscriptions } = runtime();
    const spec = { ...given, timeout: given.timeout ?? subscribeTimeout ?? context.receiptTimeout };
    runtime().refuseIfClosing();
    const closing = subscriptions.closingDurable(spec.durable);
    if (!closing) return subscriptions.open(spec);
    const startedAt = context.clock.now();
    const timedOut = (): StompError =>
      new StompError('TIMEOUT', 'The durable subscription of that name is still closing');
    return within(context.clock, spec, closing, timedOut).then(() =>
      open({ ...spec, ...remaining(context.clock, spec, startedAt) }),
    );
  };

  async function beginTransaction(options: WaitOptions = {}): Promise<OpenTransaction> {
    const { context } = runtime();
    const limits = limitsOf(options, context.receiptTimeout);
    return begin(context, await runtime().connectionForUser(limits), limits);
  }

  const client: PendingClient = {
    get state() {
      return runtime().state;
    },
    get info() {
      return runtime().info;
    },
    get closed() {
      return runtime().closed;
    },
    stats: () => runtime().stats(),

    publish: (destination, body, options = NO_OPTIONS) =>
      runtime().context.publish(destination, body, options),

    async consume(
      destination: string,
      handler: (message: never) => unknown,
      given: Checked<ConsumeOptions> & { [OBSERVER]?: Observer } = {},
    ) {
      checkValue(handler, callback, 'handler');
      const options = readOptions(given, CONSUME_RULES);
      const observer = options[OBSERVER];
      const context = observer ? observed(runtime().context, observer) : runtime().context;
      const observerHooks = observer && { report: context.report, onSubscribed: observer.subscribed };
      const subscriber = await open({ ...consumerSpec(destination, options), ...observerHooks });
      return consumerOf(subscriber, new MessageDispatcher(context, subscriber, handler as Handler, options));
    },

    async consumeBatch(
      destination: string,
      handler: (messages: never) => unknown,
      given: Checked<BatchOptions> = {},
    ) {
      checkValue(handler, callback, 'handler');
      const options = readOptions(given, BATCH_RULES);
      const { size = 100 } = options;
      const subscriber = await open(consumerSpec(destination, options, size));
      return consumerOf(
        subscriber,
        new BatchDispatcher(runtime().context, subscriber, handler as BatchHandler, { ...options, size }),
      );
    },

    async subscribe(destination: string, given: Checked<SubscribeOptions> = {}) {
      if (typeof given === 'function')
        throw invalidOption('options', 'is a function: for a handler, call consume(destination, handler)');
      const options = readOptions(given, { ...SUBSCRIBE_RULES, ...SCHEMA_RULES });
      const subscriber = await open({ ...options, destination, cumulative: options.ack === 'client' });
      return subscriptionOf(runtime().context, subscriber, options.schema);
    },

    async deleteDurable(destination, name, options = {}) {
      checkValue(destination, word, 'destination');
      checkValue(name, word, 'name');
      const limits = limitsOf(options, runtime().context.receiptTimeout);
      await runtime().subscriptions.deleteDurable(
        await runtime().connectionForUser(limits),
        destination,
        name,
        limits,
      );
    },

    request: async (destination: string, body: Payload, options: Checked<RequestOptions> = {}) =>
      runtime().requests.send(destination, body, options),

    async transaction(work, options) {
      checkValue(work, callback, 'work');
      return runtime().work.during(async () => {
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

    async send(frame, given = {}) {
      if (typeof frame === 'string')
        throw invalidOption('frame', 'is a string: for a message, call publish(destination, body)');
      const options = readOptions(given, SEND_RULES);
      const size = encodeFrame(frame, { version: runtime().info?.version }).length;
      const kept = copyOf(frame);
      const { command, headers } = kept;
      if (command === 'DISCONNECT') throw new StompError('INVALID_FRAME', 'Use close() to disconnect');
      runtime().context.log.api?.({ command }, 'send');
      return runtime().outbox.send(
        { command, destination: `${headers?.destination ?? ''}`, raw: true, size, frame: () => copyOf(kept) },
        options,
      );
    },

    async ready(options = {}) {
      checkOptions(options, WAIT_RULES);
      runtime().refuseIfClosing();
      await runtime().connection(options);
    },
    reconnect: () => runtime().reconnect(),

    on: (type: string, listener: unknown) => runtime().events.on(type, listener),
    events: (options) => runtime().events.iterate(options?.signal),

    async close(options = {}) {
      checkOptions(options, WAIT_RULES);
      await runtime().close(options);
    },
    [asyncDispose]: () => client.close(),
  };
  runtimes.set(client, runtime);
  return client;
}
