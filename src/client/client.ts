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
import { WAIT_RULES, type WaitOptions } from '../support/wait.js';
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
import { MessageDispatcher } from './handling/dispatcher.js';
import { type Checked, SCHEMA_RULES } from './handling/schema.js';
import { subscriptionOf } from './handling/subscription.js';
import { SEND_RULES } from './publishing/outbox-entry.js';
import type { Payload } from './publishing/payload.js';
import type { RequestOptions } from './requests.js';
import type { Runtime } from './runtime.js';
import { SUBSCRIBE_RULES, type SubscribeOptions } from './subscribing/subscribe-frame.js';
import type { Subscriptions } from './subscribing/subscriptions.js';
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

  const open: Subscriptions['open'] = (spec) => {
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

    async consume(
      destination: string,
      handler: (message: never) => unknown,
      given: Checked<ConsumeOptions> = {},
    ) {
      checkValue(handler, callback, 'handler');
      const options = readOptions(given, CONSUME_RULES);
      const subscriber = await open(consumerSpec(destination, options));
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
        new BatchDispatcher(context, subscriber, handler as BatchHandler, { ...options, size }),
      );
    },

    async subscribe(destination: string, given: Checked<SubscribeOptions> = {}) {
      if (typeof given === 'function')
        throw invalidOption('options', 'is a function: for a handler, call consume(destination, handler)');
      const options = readOptions(given, { ...SUBSCRIBE_RULES, ...SCHEMA_RULES });
      const subscriber = await open({ ...options, destination, cumulative: options.ack === 'client' });
      return subscriptionOf(context, subscriber, options.schema);
    },

    async deleteDurable(destination, name, options = {}) {
      checkValue(destination, word, 'destination');
      checkValue(name, word, 'name');
      const limits = limitsOf(options, context.receiptTimeout);
      await subscriptions.deleteDurable(await runtime.connection(limits), destination, name, limits);
    },

    request: async (destination: string, body: Payload, options: Checked<RequestOptions> = {}) =>
      requests.send(destination, body, options),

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

    async send(frame, given = {}) {
      if (typeof frame === 'string')
        throw invalidOption('frame', 'is a string: for a message, call publish(destination, body)');
      const options = readOptions(given, SEND_RULES);
      const size = encodeFrame(frame, { version: runtime.info?.version }).length;
      const kept = copyOf(frame);
      const { command, headers } = kept;
      if (command === 'DISCONNECT') throw new StompError('INVALID_FRAME', 'Use close() to disconnect');
      context.log.api?.({ command }, 'send');
      return outbox.send(
        { command, destination: `${headers?.destination ?? ''}`, raw: true, size, frame: () => copyOf(kept) },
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
