import { groupOf } from '../../brokers/jms.js';
import { invalidOption } from '../../protocol/invalid-option.js';
import { ignore, isPromise } from '../../support/guarded.js';
import { platform } from '../../support/platform.js';
import type { InContext } from '../../support/platform-contract.js';
import { TimeSlice } from '../../support/time-slice.js';
import type { Delivery } from '../subscribing/delivery.js';
import { KeyOrder } from '../subscribing/key-order.js';
import type { Reader, Subscriber } from '../subscribing/subscriber.js';
import type { ConsumeOptions, Handler } from './consume-options.js';
import type { ConsumerStats } from './consumer.js';
import type { ClientContext } from './context.js';
import { Failures, type Job } from './failures.js';
import { ReceivedMessage } from './received-message.js';
import { type Checked, whenValid } from './schema.js';

/** Calls a handler with a subscriber's messages, and acknowledges them when the handler succeeds. */
export abstract class Dispatcher implements Reader {
  protected readonly context: ClientContext;
  protected readonly subscriber: Subscriber;
  protected handled = 0;
  protected running = 0;
  protected readonly failures: Failures;
  /** Runs the user's code in the async context of their call to `consume()`. */
  protected readonly inContext: InContext;
  readonly #concurrency: number;
  readonly #slice = new TimeSlice();
  #looping = true;

  constructor(context: ClientContext, subscriber: Subscriber, options: ConsumeOptions) {
    this.context = context;
    // `consume()` calls this constructor after an `await`. The async context survives an `await`, so the
    // current context is still that of the user's call.
    this.inContext = platform.currentContext(context.inContext);
    this.subscriber = subscriber;
    this.failures = new Failures(context, subscriber, options);
    this.#concurrency = options.concurrency ?? 1;
    subscriber.readBy(this);
    subscriber.closed.then((error) => error && context.reportOnce(error));
    // Start later, so that `consume()` returns the consumer before the handler first runs.
    platform.later(this.#resume);
  }

  /** Whether a message or a batch may be ready for the handler. */
  protected abstract get ready(): boolean;

  /**
   * Calls the handler with the next message or batch. Returns `true` if the call is unfinished or has failed,
   * and was passed to `trackJob`. Returns `false` if it succeeded synchronously, or there was no message.
   */
  protected abstract runNext(): boolean;

  wake(): void {
    this.failures.wake();
    if (!this.#looping) this.#resume();
  }

  settled(): void {}

  get waiting(): boolean {
    return this.running === 0;
  }

  /**
   * Whether a job is waiting to be retried because the destination that its handler sends to is blocked or
   * keeps failing.
   */
  get blocked(): boolean {
    return this.failures.blocked;
  }

  stats(): ConsumerStats {
    const { inbox, attachment } = this.subscriber;
    return {
      buffered: inbox.size,
      running: this.running,
      held: attachment?.ledger.held ?? 0,
      handled: this.handled,
      failed: this.failures.count,
    };
  }

  protected trackJob(job: Job, outcome: PromiseLike<unknown>): void {
    this.subscriber.work.enter();
    Promise.resolve(outcome).then(
      () => this.#done(job, true),
      (error) =>
        this.failures
          .recover(job, error)
          .catch(this.context.report)
          .then((recovered) => this.#done(job, recovered === true)),
    );
  }

  /**
   * Call when the handler will not run again for this delivery. Updates `message.signal`, and lets the next
   * message with the same `orderBy` key start.
   */
  protected finish(delivery: Delivery): void {
    const { inbox, signals } = this.subscriber;
    delivery.running = false;
    if (delivery.stop) signals.review(delivery.entry);
    inbox.order?.finish(delivery);
  }

  #done({ deliveries, messages }: Job, succeeded: boolean): void {
    try {
      // In `client` mode an ACK also covers all earlier messages, so the ledger delays it until those are
      // settled. Acknowledging a batch from last to first therefore writes one ACK frame for the whole batch.
      const backwards = messages.length > 1 && deliveries[0]?.attachment.ledger.mode === 'client';
      if (succeeded) for (const message of backwards ? [...messages].reverse() : messages) message.ack();
    } catch (error) {
      this.context.report(error, messages[0]);
    }
    for (const delivery of deliveries) this.finish(delivery);
    if (succeeded) this.handled += messages.length;
    this.running--;
    this.subscriber.work.leave();
    if (!this.#looping) this.#loop();
  }

  readonly #resume = (): void => {
    this.#slice.restart();
    this.#loop();
  };

  #loop(): void {
    const { inbox } = this.subscriber;
    this.#looping = true;
    while (this.running < this.#concurrency && inbox.open && this.ready) {
      if (this.#slice.spent) {
        inbox.yieldThen(this.#resume);
        return;
      }
      this.running++;
      if (!this.runNext()) this.running--;
    }
    this.#looping = false;
    if (this.running === 0 && inbox.size === 0 && !this.failures.nacksWaiting) this.subscriber.readerWaits();
  }
}

/** The dispatcher of `consume()`: each call of the handler gets one message. */
export class MessageDispatcher extends Dispatcher {
  readonly #handler: Handler;
  /**
   * The error that `orderBy` threw for a message. That message fails with it, and the handler is not called.
   */
  readonly #keyErrors = new WeakMap<Delivery, unknown>();

  constructor(
    context: ClientContext,
    subscriber: Subscriber,
    handler: Handler,
    options: Checked<ConsumeOptions>,
  ) {
    super(context, subscriber, options);
    const { schema, orderBy } = options;
    const { hooks } = context;
    const checked: Handler = schema ? (message) => whenValid(message, schema, handler) : handler;
    const traced: Handler = hooks
      ? (message) => hooks.process('consume', subscriber.spec.destination, [message], () => checked(message))
      : checked;
    this.#handler = (message) => this.inContext(() => traced(message));
    if (orderBy) subscriber.inbox.order = new KeyOrder((delivery) => this.#keyOf(delivery, orderBy));
  }

  #keyOf(delivery: Delivery, orderBy: NonNullable<ConsumeOptions['orderBy']>): string | undefined {
    const { headers } = delivery.frame;
    if (orderBy === 'JMSXGroupID') return (delivery.attachment.dialect.messages.groupOf ?? groupOf)(headers);
    if (typeof orderBy === 'string') return headers[orderBy];
    try {
      const key = this.inContext(() => orderBy(new ReceivedMessage(delivery)));
      // Only a primitive can be a key. Objects and promises compare by identity, so two would never match.
      if (Object(key) !== key) return key?.toString();
      Promise.resolve(key).catch(ignore);
      throw invalidOption('orderBy', 'must return a string or a number');
    } catch (error) {
      this.#keyErrors.set(delivery, error);
      return undefined;
    }
  }

  protected get ready(): boolean {
    return this.subscriber.inbox.mayHaveNext;
  }

  /** If the handler succeeds synchronously, the message is acknowledged without allocating a promise. */
  protected runNext(): boolean {
    const delivery = this.subscriber.inbox.take();
    if (!delivery) return false;
    const handler = this.#handler;
    const message = new ReceivedMessage(delivery);
    const keyFailed = !!this.subscriber.inbox.order && this.#keyErrors.has(delivery);
    let outcome: unknown;
    delivery.running = true;
    try {
      if (keyFailed) throw this.#keyErrors.get(delivery);
      outcome = handler(message);
      if (!isPromise(outcome)) {
        message.ack();
        this.finish(delivery);
        this.handled++;
        return false;
      }
    } catch (error) {
      outcome = Promise.reject(error);
    }
    this.trackJob(
      { deliveries: [delivery], messages: [message], run: keyFailed ? undefined : () => handler(message) },
      outcome as PromiseLike<unknown>,
    );
    return true;
  }
}
