import { quote, StompError } from '../../protocol/errors.js';
import type { Attachment } from './attachment.js';
import type { SubscribingContext } from './context.js';

/** How long a full window may stand still while the reader waits. */
const STALL_TIME = 3000;

/** About what an unacknowledged message takes up without its body. */
const HELD_BYTES = 512;

interface Watched {
  /** Returns whether that is news. `park`: no window stops the broker, so the subscriber must unsubscribe. */
  stalled(transition: 'stall' | 'park'): boolean;
  readerWaiting(): boolean;
}

/** Notices that a subscriber can get no more messages, and says why. */
export class StallWatch {
  readonly #context: SubscribingContext;
  readonly #watched: Watched;
  #timer: unknown;
  /** The window has stood still for long enough, but the reader was not waiting just then. */
  #overdue = false;

  constructor(context: SubscribingContext, watched: Watched) {
    this.#context = context;
    this.#watched = watched;
  }

  /** The reader has found nothing to take. */
  readerWaits(attachment: Attachment): void {
    const fix = 'call ack() on each message, or raise prefetch';
    if (this.#overdue)
      this.#stall(attachment, 'stall', 'Unacknowledged messages fill the prefetch window', fix);
    if (this.#timer !== undefined || !attachment.windowFull) return;
    this.#timer = this.#context.clock.setTimeout(() => {
      this.#overdue = true;
      if (this.#watched.readerWaiting()) this.readerWaits(attachment);
    }, STALL_TIME);
  }

  /** Held messages will not be settled later, so there is no need to wait and see. */
  checkHeld(attachment: Attachment): void {
    const { held, stuck } = attachment.ledger;
    const fix = 'a message is held when its handler fails, so fix the handler, or set onFailure';
    if (stuck && attachment.windowFull)
      this.#stall(attachment, 'stall', 'Held messages fill the prefetch window', fix);
    else if (!attachment.window && held * HELD_BYTES > this.#context.backlog.limit)
      this.#stall(attachment, 'park', 'Held messages fill the buffer', fix);
  }

  /** A message has been settled, or the attachment is over. */
  reset(): void {
    if (this.#timer === undefined) return;
    this.#context.clock.clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#overdue = false;
  }

  #stall({ headers }: Attachment, transition: 'stall' | 'park', problem: string, fix: string): void {
    if (!this.#watched.stalled(transition)) return;
    const message = `${problem} of ${quote(headers.destination)}, so no more will be delivered: ${fix}`;
    this.#context.report(new StompError('BUFFER_FULL', message));
  }
}
