import { Queue } from '../../support/queue.js';
import type { Delivery } from './delivery.js';

/** Lets out one message for each key at a time. Each message is looked at once, however long its key is busy. */
export class KeyOrder {
  readonly #keyOf: (delivery: Delivery) => string | undefined;
  /** For each key that has a message out: those that wait behind it. */
  readonly #waiting = new Map<string | undefined, Queue<Delivery>>();
  /** Those whose turn has come. */
  readonly due = new Queue<Delivery>();

  constructor(keyOf: (delivery: Delivery) => string | undefined) {
    this.#keyOf = keyOf;
  }

  /** The oldest message whose key is free. Those of `unread` that it passes over are kept here. */
  next(unread: Queue<Delivery>): Delivery | undefined {
    if (this.due.length > 0) return this.due.shift();
    for (let delivery = unread.shift(); delivery; delivery = unread.shift()) {
      const key = this.#keyOf(delivery);
      const behind = this.#waiting.get(key);
      delivery.key = key;
      if (behind) behind.push(delivery);
      else {
        if (key !== undefined) this.#waiting.set(key, new Queue());
        return delivery;
      }
    }
    return undefined;
  }

  /** Call once for each message that was let out. */
  finish({ key }: Delivery): void {
    const next = this.#waiting.get(key)?.shift();
    if (next) this.due.push(next);
    else this.#waiting.delete(key);
  }

  /** Keeps only the waiting messages that pass `keep`. */
  filter(keep: (delivery: Delivery) => boolean): void {
    for (const behind of this.#waiting.values()) behind.filter(keep);
    for (const delivery of this.due.clear()) {
      if (keep(delivery)) this.due.push(delivery);
      else this.finish(delivery);
    }
  }
}
