// What becomes of messages whose handler has thrown. The handler is called again up to `retries` times, and then
// `onFailure` applies. A message that the broker will deliver again anyway gets neither: it is only reported.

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

/** One call of a handler: a message, or a batch. */
export interface Job {
  readonly deliveries: readonly Delivery[];
  readonly messages: readonly Message[];
  /** Absent if another try could not help. */
  readonly run?: () => unknown;
}

/** A job that is not at fault is called again without limit, so even a `backoff` of 0 must leave a gap. */
const LEAST_WAIT = 50;

/** After this many such calls, the consumer says why it waits, whatever the reason. */
const QUIET_TRIES = 5;

/** How long `error` listeners get to settle a message, before a full window forces its ACK. */
const LISTENERS_MOMENT = 100;

export class Failures {
  /** Messages whose last try failed. */
  count = 0;
  readonly #context: ClientContext;
  readonly #subscriber: Subscriber;
  readonly #options: ConsumeOptions;
  readonly #delays: Delays;
  readonly #nacks: PacedNacks;
  readonly #heldRetries: HeldRetries;
  readonly #ownFailures = new OwnFailures();
  /** The jobs that wait because their destination is blocked, or keeps failing. */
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

  /** Call when the subscriber has changed. */
  wake(): void {
    this.#delays.review();
  }

  /** Resolves to whether a further call of the handler succeeded. */
  recover(job: Job, error: unknown): Promise<boolean> {
    return this.#retry(job, error).finally(() => this.#blocked.delete(job));
  }

  async #retry(job: Job, firstError: unknown): Promise<boolean> {
    const { retries = 0, backoff } = this.#options;
    const { deliveries, messages } = job;
    const { inbox } = this.#subscriber;
    const mayRetry = (): boolean =>
      deliveries.some(({ isOurs }) => isOurs) && !deliveries.some(({ wasTransferred }) => wasTransferred);
    // The job has not had a fair try, so it is left for the broker to deliver again.
    const leave = (error: unknown): false => {
      this.#context.report(error, messages[0]);
      return false;
    };
    let error = firstError;
    // A refusal may end the connection, and the job then comes again. Its retries must not start anew each time.
    let retried =
      deliveries[0]?.frame.headers.redelivered === 'true' ? this.#ownFailures.refusalsOf(deliveries) : 0;
    let excused = 0;
    while (job.run) {
      const excuse = this.#ownFailures.excuse(deliveries, error);
      // Another try would not make an invalid body valid.
      const invalid = (error as StompError | undefined)?.received === messages[0];
      if (invalid || !mayRetry() || (!excuse && retried >= retries)) break;
      if (excuse && (excuse.involvement === 'blocked' || excused >= QUIET_TRIES))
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

  /** Says once why the consumer waits, however many of its jobs do. */
  #noteBlocked(job: Job, cause: StompError): void {
    const news = !this.blocked;
    this.#blocked.add(job);
    const what = `The consumer of ${quote(this.#subscriber.spec.destination)} is waiting`;
    if (news) this.#context.report(causedBy('BROKER_ERROR', what, cause));
  }

  /** Whether a closing consumer does better to leave messages with the broker than to apply `onFailure`. */
  #mayLeave(deliveries: readonly Delivery[]): boolean {
    // Where the broker may not keep them, a dead letter is the safer of the two.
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
        if (this.#holdsInVain(delivery)) return this.#drop(delivery, listeners);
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

  /** Where nothing would come again, holding protects nothing and only stops the feed. */
  #holdsInVain({ redelivers }: Delivery): boolean {
    return (this.#options.onFailure ?? 'hold') === 'hold' && redelivers === 'no';
  }

  /** Acknowledges a message once the `error` listeners have had their chance to settle it in another way. */
  #drop(delivery: Delivery, listeners: Promise<unknown> | undefined): void {
    const { receiptTimeout, report } = this.#context;
    const ack = guarded(() => delivery.settle('ACK'), report);
    const windowFull = (): boolean => delivery.attachment.windowFull;
    if (!listeners) ack();
    // A slow listener must not stop the feed, so it gets only a moment if the window is needed.
    else
      this.#delays
        .wait(LISTENERS_MOMENT, undefined, listeners)
        .then(() => this.#delays.wait(receiptTimeout, windowFull, listeners))
        .then(ack);
  }

  /** A message that this leaves open is held. */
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
