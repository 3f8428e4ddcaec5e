import { Queue } from '../../support/queue.js';
import type { Delivery } from './delivery.js';

/**
 * Implements `orderBy`: hands over only one message at a time for each key. A message's key is computed once,
 * however long the message has to wait.
 */
export class KeyOrder {
  readonly #keyOf: (delivery: Delivery) => string | undefined;
  /** For each key that has a message in progress, the later messages with that key. */
  readonly #waiting = new Map<string | undefined, Queue<Delivery>>();
  /** Messages that can be handed over now, because the previous message with their key has finished. */
  readonly due = new Queue<Delivery>();

  constructor(keyOf: (delivery: Delivery) => string | undefined) {
    this.#keyOf = keyOf;
  }

  /**
   * Returns the next message whose key has no other message in progress. Any messages that it skips are moved
   * from `unread` to the queue of their key.
   */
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

  /** Call this once for each message that `next()` returned, when that message is finished. */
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
