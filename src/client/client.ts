import { prepareFrame } from '../protocol/encoder.js';
import { StompError, toError } from '../protocol/errors.js';
import { checkOptions, checkValue, invalidOption, limitsOf } from '../protocol/invalid-option.js';
import { asyncDispose } from '../support/globals.js';
import { callback, word } from '../support/option-rules.js';
import { WAIT_RULES, type WaitOptions } from '../support/wait.js';
import type { PendingClient } from './api.js';
import { BatchDispatcher } from './consuming/batch-dispatcher.js';
import { BATCH_RULES, CONSUME_RULES, consumerSpec } from './consuming/consume-options.js';
import { consumerOf } from './consuming/consumer.js';
import { MessageDispatcher } from './consuming/dispatcher.js';
import { SUBSCRIBE_RULES } from './consuming/subscribe-frame.js';
import { subscriptionOf } from './consuming/subscription.js';
import type { SubscriptionRegistry } from './consuming/subscription-registry.js';
import { SEND_RULES } from './publishing/outbox.js';
import type { Runtime } from './runtime.js';
import { begin, type OpenTransaction } from './transaction.js';

const NO_OPTIONS = {};

const runtimes = new WeakMap<object, Runtime>();

/** Emits an `error` event on a client, for a failure that has no call to reject. */
export function reportOn(client: PendingClient, error: unknown): void {
  runtimes.get(client)?.events.reportOnce(toError(error));
}

/** The user's view of a runtime. `subscribeTimeout` replaces `receiptTimeout` as the default for subscribing. */
export function clientOf(runtime: Runtime, subscribeTimeout?: number): PendingClient {
  const { context, events, outbox, subscriptions, requests } = runtime;

  const open: SubscriptionRegistry['open'] = (spec) => {
    runtime.refuseIfClosing();
    return subscriptions.open({ ...spec, timeout: spec.timeout ?? subscribeTimeout });
  };

  async function beginTransaction(options: WaitOptions = {}): Promise<OpenTransaction> {
    const limits = limitsOf(options, context.receiptTimeout);
    return begin(context, await runtime.connection(limits), limits);
  }

  const client: PendingClient = {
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
      if (typeof options === 'function')
        throw invalidOption('options', 'is a function: for a handler, call consume(destination, handler)');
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
      const { head, body } = prepareFrame(frame, { version: runtime.info?.version });
      if (frame.command === 'DISCONNECT') throw new StompError('INVALID_FRAME', 'Use close() to disconnect');
      context.log.api?.({ command: frame.command }, 'send');
      const kept = { ...frame, headers: { ...frame.headers } };
      return outbox.send(
        { command: kept.command, destination: kept.headers.destination },
        () => kept,
        head.length + body.length,
        options,
      );
    },

    async ready(options = {}) {
      checkOptions(options, WAIT_RULES);
      runtime.refuseIfClosing();
      await runtime.connection(options);
    },
    reconnect: () => runtime.reconnect(),

    on: (type: string, listener: unknown) => events.on(type, listener),
    events: (options) => events.iterate(options?.signal),

    async close(options = {}) {
      checkOptions(options, WAIT_RULES);
      await runtime.close(options);
    },
    [asyncDispose]: () => client.close(),
  };
  runtimes.set(client, runtime);
  return client;
}
