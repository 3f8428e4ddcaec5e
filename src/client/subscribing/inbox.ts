import { Queue } from '../../support/queue.js';
import type { Backlog, Share } from './backlog.js';
import type { Delivery } from './delivery.js';

/** In a backlog this deep, a small body is copied, so that it does not keep a whole chunk in memory. */
export const DEEP = 1024;

/** The unread messages of one subscription, counted into the client's backlog. */
export class Inbox {
  paused = false;
  bytes = 0;
  readonly #backlog: Backlog;
  readonly #unread = new Queue<Delivery>();
  #windowed = false;
  #share: Share = 'unwindowed';

  constructor(backlog: Backlog) {
    this.#backlog = backlog;
  }

  get size(): number {
    return this.#unread.length;
  }

  get oldest(): Delivery | undefined {
    return this.#unread.peek();
  }

  /** `windowed`: a prefetch window bounds what comes. */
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
    this.#count(delivery.entry.weight);
  }

  take(): Delivery | undefined {
    if (this.paused) return undefined;
    for (let delivery = this.#unread.shift(); delivery; delivery = this.#unread.shift()) {
      this.#count(-delivery.entry.weight);
      if (!delivery.comesAgain) return delivery;
    }
    return undefined;
  }

  drop(unwanted: (delivery: Delivery) => boolean): void {
    for (const delivery of this.#unread.clear()) {
      if (unwanted(delivery)) this.#count(-delivery.entry.weight);
      else this.#unread.push(delivery);
    }
  }

  #count(bytes: number): void {
    this.bytes += bytes;
    this.#backlog.change(bytes, this.#share);
  }
}
