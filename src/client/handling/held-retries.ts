// A held message is one that failed and was left unacknowledged. Normally the broker redelivers it on the
// next connection. But if it failed because the broker refused a SEND, there may be no next connection:
// ActiveMQ Classic stays connected after a refusal, and with other brokers the client protects the consumers'
// connection (see `publishing/refusals.ts`). So the client itself passes such a message to the handler again
// after a delay, in case the broker now accepts the SEND.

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

  /**
   * Call for each held message, with the error that caused the hold. Schedules a retry only if that error
   * comes from a frame that the broker refused, or from a send whose outcome is unknown.
   */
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
      // If only the reply or the copy (a dead letter or a requeue) could not be sent, the handler has already
      // done its work. Repeat that work only if the consumer is stalled and would otherwise get no messages.
      if (delivery.isHeld && delivery.answerFailed && !stalled) continue;
      this.#held.delete(delivery);
      if (delivery.isHeld) delivery.putBack({});
    }
    // The consumer may stall later, so look at the remaining messages again.
    if (this.#held.size > 0 && !this.#subscriber.ended) this.#retryLater();
  }
}
