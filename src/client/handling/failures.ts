// Decides what happens to messages whose handler has thrown. The handler is called again up to `retries`
// times, and then `onFailure` applies. If the subscription that delivered a message has ended and the broker
// is sure to redeliver it, there is no retry and no `onFailure`: the error is only reported.

import { causedBy, quote, type StompError, toError } from '../../protocol/errors.js';
import { backoffDelay } from '../../support/backoff.js';
import { guarded } from '../../support/guarded.js';
import type { Delivery } from '../subscribing/delivery.js';
import type { Subscriber } from '../subscribing/subscriber.js';
import { isCausedBy } from './causes.js';
import type { ConsumeOptions } from './consume-options.js';
import type { ClientContext } from './context.js';
import { cameFrom, deadLetter } from './dead-letter.js';
import { Delays } from './delays.js';
import { HeldRetries } from './held-retries.js';
import type { Message } from './message.js';
import { OwnFailures } from './own-failures.js';
import { PacedNacks } from './paced-nacks.js';

/** The work given to one call of a handler: a single message, or a batch. */
export interface Job {
  readonly deliveries: readonly Delivery[];
  readonly messages: readonly Message[];
  /** Calls the handler again. Absent if a retry could not help, as when `orderBy` threw. */
  readonly run?: () => unknown;
}

/**
 * The shortest delay, in milliseconds, before retrying a job whose failure was not its own fault (see
 * `own-failures.ts`). Such retries are unlimited, so a `backoff` of 0 would otherwise make a busy loop.
 */
const LEAST_WAIT = 50;

/**
 * After this many retries of a job that is not at fault, the consumer reports why it is waiting. If the job's
 * destination is blocked, the consumer reports that at once.
 */
const TRIES_BEFORE_REPORT = 5;

/**
 * The milliseconds that async `error` listeners get to settle a failed message, even if the prefetch window
 * is full. See `#drop`.
 */
const LISTENER_GRACE_TIME = 100;

export class Failures {
  /** The number of messages that failed and were not retried any further. */
  count = 0;
  readonly #context: ClientContext;
  readonly #subscriber: Subscriber;
  readonly #options: ConsumeOptions;
  readonly #delays: Delays;
  readonly #nacks: PacedNacks;
  readonly #heldRetries: HeldRetries;
  readonly #ownFailures = new OwnFailures();
  /** The jobs that are waiting because the destination that they send to is blocked, or keeps failing. */
  readonly #blocked = new Set<Job>();

  constructor(context: ClientContext, subscriber: Subscriber, options: ConsumeOptions) {
    this.#context = context;
    this.#subscriber = subscriber;
    this.#options = { ...options };
    this.#delays = new Delays(context.clock, subscriber);
    this.#nacks = new PacedNacks(context.clock, this.#delays, options.backoff);
    this.#heldRetries = new HeldRetries(subscriber, this.#delays);
  }

  get nacksWaiting(): boolean {
    return this.#nacks.areWaiting;
  }

  get blocked(): boolean {
    return this.#blocked.size > 0;
  }

  /** Call whenever the subscriber's state may have changed, to end the delays that are no longer needed. */
  wake(): void {
    this.#delays.review();
  }

  /**
   * Retries a failed job, and applies `onFailure` if it keeps failing. Resolves to `true` if a retry
   * succeeded.
   */
  recover(job: Job, error: unknown): Promise<boolean> {
    return this.#retry(job, error).finally(() => this.#blocked.delete(job));
  }

  async #retry(job: Job, firstError: unknown): Promise<boolean> {
    const { retries = 0, backoff } = this.#options;
    const { deliveries, messages } = job;
    const { inbox } = this.#subscriber;
    const mayRetry = (): boolean =>
      deliveries.some(({ needsHandling }) => needsHandling) &&
      !deliveries.some(({ wasTransferred }) => wasTransferred);
    // For a job that was cut short, as by a lost connection or `close()`. Reports the error but skips
    // `onFailure`, so that unacknowledged messages are left for the broker to redeliver.
    const leave = (error: unknown): false => {
      this.#context.report(error, messages[0]);
      return false;
    };
    let error = firstError;
    // A broker that refuses the handler's SEND may close the connection, and then redelivers the job. Count
    // the earlier refusals as retries already used, or the job would never run out of retries.
    let retried =
      deliveries[0]?.frame.headers.redelivered === 'true' ? this.#ownFailures.refusalsOf(deliveries) : 0;
    let excused = 0;
    while (job.run) {
      const excuse = this.#ownFailures.excuse(deliveries, error);
      // Another try would not make an invalid body valid.
      const invalid = (error as StompError | undefined)?.received === messages[0];
      if (invalid || !mayRetry() || (!excuse && retried >= retries)) break;
      if (excuse && (excuse.involvement === 'blocked' || excused >= TRIES_BEFORE_REPORT))
        this.#noteBlocked(job, excuse);
      const delay = excuse
        ? Math.max(LEAST_WAIT, backoffDelay(++excused, backoff))
        : backoffDelay(++retried, backoff);
      await this.#delays.wait(delay, () => !mayRetry());
      const mayGoOn = (): boolean => inbox.open || !mayRetry();
      while (!mayGoOn() && !this.#subscriber.ended) await this.#delays.wait(Infinity, mayGoOn);
      const { ended } = this.#subscriber;
      if (!mayRetry() || (ended && this.#mayLeave(deliveries))) return leave(error);
      if (ended) break;
      try {
        await job.run();
        return true;
      } catch (nextError) {
        error = nextError;
      }
    }
    if (deliveries.every(({ comesAgain }) => comesAgain)) return leave(error);
    if (this.#subscriber.ended && isCausedBy(error, 'CLOSED') && this.#mayLeave(deliveries))
      return leave(error);
    await this.#giveUp(job, error);
    return false;
  }

  /**
   * Marks the job as blocked. Only the first blocked job causes an `error` event, however many are waiting.
   */
  #noteBlocked(job: Job, cause: StompError): void {
    const isFirst = !this.blocked;
    this.#blocked.add(job);
    const what = `The consumer of ${quote(this.#subscriber.spec.destination)} is waiting`;
    if (isFirst) this.#context.report(causedBy('BROKER_ERROR', what, cause));
  }

  /** Whether a closing consumer should leave the messages unacknowledged instead of applying `onFailure`. */
  #mayLeave(deliveries: readonly Delivery[]): boolean {
    // If it is unknown whether the broker redelivers, a dead letter is safer than leaving the message.
    const copies = typeof this.#options.onFailure === 'object';
    return deliveries.every(
      ({ redelivers }) => redelivers === 'yes' || (redelivers === 'unknown' && !copies),
    );
  }

  async #giveUp({ deliveries, messages }: Job, error: unknown): Promise<void> {
    const { report, reportOnce, shutDown } = this.#context;
    this.count += deliveries.length;
    const { onFailure = 'hold' } = this.#options;
    if (onFailure !== 'hold' && onFailure !== 'nack') this.#ownFailures.forget(deliveries);
    let listeners: Promise<unknown> | undefined;
    if (onFailure === 'disconnect') {
      const fatal = toError(error);
      reportOnce(fatal, messages[0]);
      shutDown(fatal);
    } else {
      listeners = report(error, messages[0]);
    }
    await Promise.all(
      deliveries.map(async (delivery, index) => {
        const message = messages[index] as Message;
        if (this.#holdIsUseless(delivery)) return this.#drop(delivery, listeners);
        let whyHeld = onFailure === 'hold' && error;
        await this.#apply(delivery, message, error).catch((failure) => {
          whyHeld = failure;
          report(failure, message);
        });
        delivery.hold();
        this.#heldRetries.consider(delivery, whyHeld);
      }),
    );
    this.#subscriber.checkHeld();
  }

  /**
   * Whether `onFailure` is `hold` but the broker never redelivers this message, as on a non-durable topic.
   * Holding it would not save it, and would fill the prefetch window until deliveries stop.
   */
  #holdIsUseless({ redelivers }: Delivery): boolean {
    return (this.#options.onFailure ?? 'hold') === 'hold' && redelivers === 'no';
  }

  /** Acknowledges a message once the `error` listeners have had their chance to settle it in another way. */
  #drop(delivery: Delivery, listeners: Promise<unknown> | undefined): void {
    const { receiptTimeout, report } = this.#context;
    const ack = guarded(() => delivery.settle('ACK'), report);
    const windowFull = (): boolean => delivery.attachment.windowFull;
    if (!listeners) ack();
    // Wait up to `receiptTimeout` more for async listeners, but not if the prefetch window is full: a slow
    // listener must not stop further deliveries.
    else
      this.#delays
        .wait(LISTENER_GRACE_TIME, undefined, listeners)
        .then(() => this.#delays.wait(receiptTimeout, windowFull, listeners))
        .then(ack);
  }

  /** Applies `onFailure` to one message. If that leaves the message unsettled, the caller holds it. */
  async #apply(delivery: Delivery, message: Message, error: unknown): Promise<unknown> {
    const { onFailure = 'hold' } = this.#options;
    switch (onFailure) {
      case 'hold':
        return;
      case 'discard':
        return message.ack();
      case 'nack':
        return this.#nacks.nack(delivery, message);
      case 'reject':
        return message.nack({ requeue: false });
      case 'disconnect':
        delivery.entry.fatal = true;
        return;
      default:
        if (cameFrom(message, onFailure.deadLetter))
          await this.#delays.wait(backoffDelay(1, this.#options.backoff));
        return deadLetter(delivery, message, onFailure.deadLetter, error);
    }
  }
}
