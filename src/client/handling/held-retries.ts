// A held message normally comes again with the next connection. But if it is held because the broker refused a send,
// no new connection may come: Classic keeps the connection, and on other brokers the client does. So such a message is
// handed to its handler again after a while, in case the cause has gone.

import { backoffDelay } from '../../support/backoff.js';
import type { Delivery } from '../subscribing/delivery.js';
import type { Subscriber } from '../subscribing/subscriber.js';
import { isCausedBy } from './causes.js';
import type { Delays } from './delays.js';

const BACKOFF = { initialDelay: 10_000 };

export class HeldRetries {
  readonly #subscriber: Subscriber;
  readonly #delays: Delays;
  readonly #held = new Set<Delivery>();
  #round = 0;
  #scheduled = false;

  constructor(subscriber: Subscriber, delays: Delays) {
    this.#subscriber = subscriber;
    this.#delays = delays;
  }

  /** Call for each message that is held, with the error that is the reason. */
  consider(delivery: Delivery, error: unknown): void {
    if (!isCausedBy(error, 'BROKER_ERROR', 'OUTCOME_UNKNOWN')) return;
    this.#held.add(delivery);
    if (!this.#scheduled) this.#retryLater();
  }

  async #retryLater(): Promise<void> {
    this.#scheduled = true;
    await this.#delays.wait(backoffDelay(++this.#round, BACKOFF));
    this.#scheduled = false;
    const stalled = this.#subscriber.state === 'stalled';
    for (const delivery of this.#held) {
      // If only its reply or its copy failed, the handler has done its work. That is repeated only to end a stall.
      if (delivery.isHeld && delivery.answerFailed && !stalled) continue;
      this.#held.delete(delivery);
      if (delivery.isHeld) delivery.putBack({});
    }
  }
}
