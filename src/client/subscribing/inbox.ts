import { platform } from '../../support/platform.js';
import { Queue } from '../../support/queue.js';
import type { Backlog, Share } from './backlog.js';
import type { SubscribingContext } from './context.js';
import type { Delivery } from './delivery.js';
import type { KeyOrder } from './key-order.js';

/**
 * Once an inbox has more unread messages than this, the small bodies of new ones are copied. Otherwise each
 * would keep in memory the whole chunk that was read from the socket.
 */
export const COPY_BODIES_ABOVE = 1024;

/** The unread messages of one subscription, counted into the client's backlog. */
export class Inbox {
  paused = false;
  size = 0;
  bytes = 0;
  /** Set for `orderBy`, under which messages with the same key are handed over one at a time. */
  order: KeyOrder | undefined;
  readonly #backlog: Backlog;
  readonly #users: SubscribingContext['users'];
  readonly #unread = new Queue<Delivery>();
  #windowed = false;
  #share: Share = 'unwindowed';

  constructor({ backlog, users }: Pick<SubscribingContext, 'backlog' | 'users'>) {
    this.#backlog = backlog;
    this.#users = users;
  }

  /** Whether messages may be handed over now. */
  get open(): boolean {
    return !this.paused && !this.#users.mayBeChanging;
  }

  /** False if the inbox is empty, or if every message is known to wait behind another with the same key. */
  get mayHaveNext(): boolean {
    return this.#unread.length > 0 || !!this.order?.due.length;
  }

  get oldest(): Delivery | undefined {
    return this.#unread.peek();
  }

  /** `windowed` means that a prefetch window limits how many messages the broker sends. */
  set({ paused = this.paused, windowed = this.#windowed }): void {
    const before = this.#share;
    this.paused = paused;
    this.#windowed = windowed;
    this.#share = paused ? 'paused' : windowed ? 'windowed' : 'unwindowed';
    this.#backlog.change(this.bytes, this.#share);
    this.#backlog.change(-this.bytes, before);
  }

  add(delivery: Delivery): void {
    this.#unread.push(delivery);
    this.#count(delivery, 1);
  }

  take(): Delivery | undefined {
    const { order } = this;
    while (this.open) {
      const delivery = order ? order.next(this.#unread) : this.#unread.shift();
      if (!delivery) break;
      this.#count(delivery, -1);
      if (!delivery.comesAgain) return delivery;
      order?.finish(delivery);
    }
    return undefined;
  }

  /**
   * Lets timers and other work run, and then calls `resume`. It is for a reader that has more messages ready.
   * If the subscription has no prefetch window, reading from the socket is delayed in the meantime.
   */
  yieldThen(resume: () => void): void {
    // A prefetch window already keeps the broker from sending too far ahead.
    const change = this.#share === 'unwindowed' ? 1 : 0;
    this.#backlog.busyReaders += change;
    platform.later(() => {
      this.#backlog.busyReaders -= change;
      resume();
    });
  }

  drop(unwanted: (delivery: Delivery) => boolean): void {
    const keep = (delivery: Delivery): boolean => {
      if (!unwanted(delivery)) return true;
      this.#count(delivery, -1);
      return false;
    };
    this.#unread.filter(keep);
    this.order?.filter(keep);
  }

  #count({ entry: { weight } }: Delivery, sign: 1 | -1): void {
    this.size += sign;
    this.bytes += sign * weight;
    this.#backlog.change(sign * weight, this.#share);
  }
}
