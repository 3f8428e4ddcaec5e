import { quote, StompError } from '../../protocol/errors.js';
import type { Attachment } from './attachment.js';
import type { SubscribingContext } from './context.js';

/** How long, in ms, the prefetch window may stay full with no ACK or NACK before a stall is reported. */
const STALL_TIME = 3000;

/** An estimate of the bytes that an unacknowledged message takes up in memory without its body. */
const HELD_BYTES = 512;

interface StallingSubscriber {
  /**
   * Applies the transition to the subscriber, and returns whether its state changed. `park` means that no
   * prefetch window stops the broker from sending, so the subscriber must unsubscribe.
   */
  stalled(transition: 'stall' | 'park'): boolean;
  readerWaiting(): boolean;
}

/** Detects that unacknowledged messages keep a subscriber from receiving more, and reports `BUFFER_FULL`. */
export class StallWatch {
  readonly #context: SubscribingContext;
  readonly #subscriber: StallingSubscriber;
  #timer: unknown;
  /** The window has been full for `STALL_TIME`, so the stall is reported as soon as the reader waits. */
  #overdue = false;

  constructor(context: SubscribingContext, subscriber: StallingSubscriber) {
    this.#context = context;
    this.#subscriber = subscriber;
  }

  /** Call when the reader wants a message and there is none. */
  readerWaits(attachment: Attachment): void {
    const fix = 'call ack() on each message, or raise prefetch';
    if (this.#overdue)
      this.#stall(attachment, 'stall', 'Unacknowledged messages fill the prefetch window', fix);
    if (this.#timer !== undefined || !attachment.windowFull) return;
    this.#timer = this.#context.clock.setTimeout(() => {
      this.#overdue = true;
      if (this.#subscriber.readerWaiting()) this.readerWaits(attachment);
    }, STALL_TIME);
  }

  /** Reports a stall that held messages cause. It needs no timer, because no ACK for them is on its way. */
  checkHeld(attachment: Attachment): void {
    const { held, stuck } = attachment.ledger;
    const fix = 'a message is held when its handler fails, so fix the handler, or set onFailure';
    if (stuck && attachment.windowFull)
      this.#stall(attachment, 'stall', 'Held messages fill the prefetch window', fix);
    else if (!attachment.window && held * HELD_BYTES > this.#context.backlog.limit)
      this.#stall(attachment, 'park', 'Held messages fill the buffer', fix);
  }

  /** Call when a message has been settled, the subscriber has been paused, or its attachment has ended. */
  reset(): void {
    if (this.#timer === undefined) return;
    this.#context.clock.clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#overdue = false;
  }

  #stall({ headers }: Attachment, transition: 'stall' | 'park', problem: string, fix: string): void {
    if (!this.#subscriber.stalled(transition)) return;
    const message = `${problem} of ${quote(headers.destination)}, so no more will be delivered: ${fix}`;
    this.#context.report(new StompError('BUFFER_FULL', message));
  }
}
