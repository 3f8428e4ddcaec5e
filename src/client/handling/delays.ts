import type { FullClock } from '../../support/clock.js';
import { ignore } from '../../support/guarded.js';
import { Wait } from '../../support/wait.js';
import type { Subscriber } from '../subscribing/subscriber.js';

/** The waits of one consumer, before retries and NACKs. None outlasts the consumer. */
export class Delays {
  readonly #clock: FullClock;
  readonly #subscriber: Subscriber;
  /** Each with the test that ends it early. */
  readonly #waits = new Map<Wait, () => boolean>();

  constructor(clock: FullClock, subscriber: Subscriber) {
    this.#clock = clock;
    this.#subscriber = subscriber;
  }

  /** Resolves after `timeout`. It is over sooner if the subscriber ends, `isOver` holds or `work` is done. */
  async wait(timeout: number, isOver?: () => boolean, work?: Promise<unknown>): Promise<void> {
    const over = (): boolean => this.#subscriber.ended || isOver?.() === true;
    if (over()) return;
    const wait = new Wait(this.#clock, { timeout }, ignore);
    this.#waits.set(wait, over);
    work?.then(() => wait.resolve());
    await wait.promise.catch(ignore);
    this.#waits.delete(wait);
  }

  /** Call when the subscriber has changed, to end the waits that are over. */
  review(): void {
    for (const [wait, isOver] of this.#waits) if (isOver()) wait.resolve();
  }
}
