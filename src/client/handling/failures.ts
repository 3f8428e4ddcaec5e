// What becomes of messages whose handler has thrown. The handler is called again up to `retries` times, and then
// `onFailure` applies. A message that the broker will deliver again anyway gets neither: it is only reported.
//
// A held message comes again with the next connection. If a refused send is why it is held, the client has itself kept
// the connection from ending, so it hands the message over again after a while. Over a copy or a reply, whose handler
// has done its work, it does that only to get a stalled consumer going.

import { type StompError, toError } from '../../protocol/errors.js';
import { backoffDelay } from '../../support/backoff.js';
import { guarded, ignore } from '../../support/guarded.js';
import { Wait } from '../../support/wait.js';
import { contained } from '../publishing/refusals.js';
import type { Delivery } from '../subscribing/delivery.js';
import type { Subscriber } from '../subscribing/subscriber.js';
import type { ConsumeOptions } from './consume-options.js';
import type { ClientContext } from './context.js';
import { cameFrom, deadLetter } from './dead-letter.js';
import type { Message } from './message.js';

/** One call of a handler: a message, or a batch. */
export interface Job {
  readonly deliveries: readonly Delivery[];
  readonly messages: readonly Message[];
  /** Absent if another try could not help. */
  readonly run?: () => unknown;
}

/** NACKs that are this much further apart than their delay are no longer one run. */
const RUN_ENDS_AFTER = 1000;

const HELD_BACKOFF = { initialDelay: 10_000 };

/** How long `error` listeners get to settle a message, before a full window forces its ACK. */
const LISTENERS_MOMENT = 100;

export class Failures {
  /** Messages whose last try failed. */
  count = 0;
  readonly #context: ClientContext;
  readonly #subscriber: Subscriber;
  readonly #options: ConsumeOptions;
  /** The waits before retries and NACKs, each with the test that ends it early. */
  readonly #waits = new Map<Wait, () => boolean>();
  #nacks = { round: 0, lastAt: -Infinity, waiting: [] as Delivery[] };
  /** Held messages that are to be handed over again, each with whether that may wait for a stall. */
  readonly #refused = new Map<Delivery, boolean>();
  #heldRound = 0;
  #heldRetry: Promise<void> | undefined;

  constructor(context: ClientContext, subscriber: Subscriber, options: ConsumeOptions) {
    this.#context = context;
    this.#subscriber = subscriber;
    this.#options = { ...options };
  }

  get nacksWaiting(): boolean {
    return this.#nacks.waiting.length > 0;
  }

  /** Call when the subscriber has changed. */
  wake(): void {
    for (const [wait, isOver] of this.#waits) if (isOver()) wait.resolve();
  }

  /** Resolves to whether a retry succeeded. */
  async recover(job: Job, firstError: unknown): Promise<boolean> {
    const { retries = 0, backoff } = this.#options;
    const { deliveries, messages } = job;
    const { inbox } = this.#subscriber;
    const mayRetry = (): boolean =>
      deliveries.some(({ isOurs }) => isOurs) && !deliveries.some(({ wasTransferred }) => wasTransferred);
    // It has not had a fair try, so it is left for the broker to deliver again.
    const leave = (error: unknown): false => {
      this.#context.report(error, messages[0]);
      return false;
    };
    let error = firstError;
    // Another try would not change the body. An invalid reply that the handler waited for is another matter.
    const invalid = (): boolean => (error as StompError | undefined)?.received === messages[0];
    for (let attempt = 1; job.run && attempt <= retries && !invalid() && mayRetry(); attempt++) {
      await this.#pause(backoffDelay(attempt, backoff), () => !mayRetry());
      const mayGoOn = (): boolean => inbox.open || !mayRetry();
      while (!mayGoOn() && !this.#subscriber.ended) await this.#pause(Infinity, mayGoOn);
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
    if (this.#subscriber.ended && findIn(error, isFromClosing) && this.#mayLeave(deliveries))
      return leave(error);
    await this.#giveUp(job, error);
    return false;
  }

  /** Whether a closing consumer does better to leave messages with the broker than to apply `onFailure`. */
  #mayLeave(deliveries: readonly Delivery[]): boolean {
    // Where the broker may not keep them, a dead letter is the safer of the two.
    const copies = typeof this.#options.onFailure === 'object';
    return deliveries.every(
      ({ redelivers }) => redelivers === 'yes' || (redelivers === 'unknown' && !copies),
    );
  }

  /** Resolves after `timeout`. It is over sooner if the subscriber ends, `isOver` holds or `work` is done. */
  async #pause(timeout: number, isOver?: () => boolean, work?: Promise<unknown>): Promise<void> {
    const over = (): boolean => this.#subscriber.ended || isOver?.() === true;
    if (over()) return;
    const wait = new Wait(this.#context.clock, { timeout }, ignore);
    this.#waits.set(wait, over);
    work?.then(() => wait.resolve());
    await wait.promise.catch(ignore);
    this.#waits.delete(wait);
  }

  async #giveUp({ deliveries, messages }: Job, error: unknown): Promise<void> {
    const { report, reportOnce, shutDown } = this.#context;
    this.count += deliveries.length;
    let listeners: Promise<unknown> | undefined;
    if (this.#options.onFailure === 'disconnect') {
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
        let whyHeld = (this.#options.onFailure ?? 'hold') === 'hold' && error;
        await this.#apply(delivery, message, error).catch((failure) => {
          whyHeld = failure;
          report(failure, message);
        });
        delivery.hold();
        const refusal = findIn(whyHeld, (each) => contained.has(each));
        if (!refusal) return;
        this.#refused.set(delivery, contained.get(refusal) === true);
        this.#heldRetry ??= this.#retryHeld();
      }),
    );
    this.#subscriber.checkHeld();
  }

  async #retryHeld(): Promise<void> {
    await this.#pause(backoffDelay(++this.#heldRound, HELD_BACKOFF));
    this.#heldRetry = undefined;
    for (const [delivery, mayWait] of this.#refused) {
      if (delivery.isHeld && mayWait && this.#subscriber.state !== 'stalled') continue;
      this.#refused.delete(delivery);
      if (delivery.isHeld) delivery.putBack({});
    }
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
      this.#pause(LISTENERS_MOMENT, undefined, listeners)
        .then(() => this.#pause(receiptTimeout, windowFull, listeners))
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
        return this.#nack(delivery, message);
      case 'reject':
        return message.nack({ requeue: false });
      case 'disconnect':
        delivery.entry.fatal = true;
        return;
      default:
        if (cameFrom(message, onFailure.deadLetter))
          await this.#pause(backoffDelay(1, this.#options.backoff));
        return deadLetter(delivery, message, onFailure.deadLetter, error);
    }
  }

  /** A message that has come back before is NACKed after a delay, or it would circle as fast as the link allows. */
  #nack(delivery: Delivery, message: Message): void {
    const { attachment, entry, frame } = delivery;
    const firstTime = frame.headers.redelivered === 'false';
    if (firstTime || attachment.dialect.acks.nackRejects || attachment.refusesNack(frame.headers))
      message.nack();
    else if (attachment.ledger.reserve(entry) && this.#nacks.waiting.push(delivery) === 1) this.#nackLater();
  }

  async #nackLater(): Promise<void> {
    const { clock } = this.#context;
    const nacks = this.#nacks;
    nacks.round = clock.now() - nacks.lastAt > RUN_ENDS_AFTER ? 1 : nacks.round + 1;
    await this.#subscriber.work.during(async () => {
      await this.#pause(backoffDelay(nacks.round, this.#options.backoff));
      nacks.lastAt = clock.now();
      for (const { attachment, entry } of nacks.waiting.splice(0)) {
        attachment.ledger.release(entry);
        attachment.ledger.settle(entry, 'NACK');
      }
    });
  }
}

const isFromClosing = (error: object): boolean => (error as StompError).code === 'CLOSED';

/** The error if it passes `test`, or else one that the handler has wrapped in it. */
function findIn(error: unknown, test: (error: object) => boolean, depth = 0): object | undefined {
  if (!error || depth > 8) return undefined;
  if (test(error)) return error;
  const { cause, errors = [] } = error as { cause?: unknown; errors?: unknown };
  return [cause, errors]
    .flat()
    .reduce<object | undefined>((found, inner) => found ?? findIn(inner, test, depth + 1), undefined);
}
