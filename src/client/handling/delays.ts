import type { FullClock } from '../../support/clock.js';
import { ignore } from '../../support/guarded.js';
import { Wait } from '../../support/wait.js';
import type { Subscriber } from '../subscribing/subscriber.js';

/** The delays of one consumer before retries and NACKs. All of them end early when the consumer ends. */
export class Delays {
  readonly #clock: FullClock;
  readonly #subscriber: Subscriber;
  /** The waits in progress, each with the condition that ends it early. */
  readonly #waits = new Map<Wait, () => boolean>();

  constructor(clock: FullClock, subscriber: Subscriber) {
    this.#clock = clock;
    this.#subscriber = subscriber;
  }

  /**
   * Resolves after `timeout`, or sooner if the subscriber ends, `isOver` returns true or `work` resolves. The
   * first two are checked only at the start and in `review()`.
   */
  async wait(timeout: number, isOver?: () => boolean, work?: Promise<unknown>): Promise<void> {
    const over = (): boolean => this.#subscriber.ended || isOver?.() === true;
    if (over()) return;
    const wait = new Wait(this.#clock, { timeout }, ignore);
    this.#waits.set(wait, over);
    work?.then(() => wait.resolve());
    await wait.promise.catch(ignore);
    this.#waits.delete(wait);
  }

  /** Ends the waits whose condition is now true. Call whenever the subscriber's state may have changed. */
  review(): void {
    for (const [wait, isOver] of this.#waits) if (isOver()) wait.resolve();
  }
}
