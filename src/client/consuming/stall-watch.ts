import { FRAME_OVERHEAD } from '../../actors/parser.js';
import type { PrefetchWindow } from '../../brokers/dialect.js';
import { quote, StompError } from '../../protocol/errors.js';
import type { ClientContext } from './context.js';
import type { Origin } from './delivery.js';

/** How long a full window may stand still while the reader waits. */
const STALL_TIME = 3000;

/** About what an unacknowledged message takes up without its body. */
const HELD_BYTES = 512;

interface StallOwner {
  /** Returns whether that is news. `unbounded`: no window stops the broker, so the subscription must. */
  stalled(unbounded: boolean): boolean;
  readerWaiting(): boolean;
}

/** Notices that one subscription, on one connection, can get no more messages. */
export class StallWatch {
  readonly #context: ClientContext;
  readonly #origin: Origin;
  readonly #window: PrefetchWindow | undefined;
  readonly #owner: StallOwner;
  #timer: unknown;
  /** The window has stood still for long enough, but the reader was not waiting just then. */
  #overdue = false;

  constructor(context: ClientContext, origin: Origin, window: PrefetchWindow | undefined, owner: StallOwner) {
    this.#context = context;
    this.#origin = origin;
    this.#window = window;
    this.#owner = owner;
  }

  get windowFull(): boolean {
    const { size, bytes } = this.#origin.ledger;
    const window = this.#window;
    if (!window) return false;
    // A weight is an estimate, so a window in bytes counts as full a little early.
    return window.bytes === undefined
      ? size >= window.messages
      : size > 0 && bytes - size * FRAME_OVERHEAD >= 0.95 * window.bytes;
  }

  /** The reader has found nothing to take. */
  readerWaits(): void {
    if (this.#overdue)
      this.#stall(
        false,
        'Unacknowledged messages fill the prefetch window',
        'call ack() on each message, or raise prefetch',
      );
    if (this.#timer !== undefined || !this.windowFull) return;
    this.#timer = this.#context.clock.setTimeout(() => {
      this.#overdue = true;
      if (this.#owner.readerWaiting()) this.readerWaits();
    }, STALL_TIME);
  }

  /** Held messages will not be settled later, so there is no need to wait and see. */
  checkHeld(): void {
    const { held, stuck } = this.#origin.ledger;
    const fix = 'a message is held when its handler fails, so fix the handler, or set onFailure';
    if (stuck && this.windowFull) this.#stall(false, 'Held messages fill the prefetch window', fix);
    else if (!this.#window && held * HELD_BYTES > this.#context.backlog.limit)
      this.#stall(true, 'Held messages fill the buffer', fix);
  }

  /** Something has moved, or the subscription is over. */
  reset(): void {
    if (this.#timer === undefined) return;
    this.#context.clock.clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#overdue = false;
  }

  #stall(unbounded: boolean, problem: string, fix: string): void {
    if (!this.#owner.stalled(unbounded)) return;
    const { destination } = this.#origin.subscription;
    this.#context.report(
      new StompError(
        'BUFFER_FULL',
        `${problem} of ${quote(destination)}, so no more will be delivered: ${fix}`,
      ),
    );
  }
}
