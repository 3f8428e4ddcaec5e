import { type BackoffOptions, backoffDelay } from '../../support/backoff.js';
import type { FullClock } from '../../support/clock.js';
import type { Delivery } from '../subscribing/delivery.js';
import type { Delays } from './delays.js';
import type { Message } from './message.js';

/** If no NACK has been needed for this long, the delay starts again from its initial value. */
const RESET_AFTER = 1000;

/**
 * NACKs failed messages. The NACK is delayed unless the broker marks the message `redelivered:false`, or a
 * NACK would not bring it back. Without the delay, a message that always fails would bounce between broker
 * and client as fast as the network allows.
 */
export class PacedNacks {
  readonly #clock: FullClock;
  readonly #delays: Delays;
  readonly #backoff: BackoffOptions | undefined;
  readonly #waiting: Delivery[] = [];
  #round = 0;
  #lastAt = -Infinity;

  constructor(clock: FullClock, delays: Delays, backoff: BackoffOptions | undefined) {
    this.#clock = clock;
    this.#delays = delays;
    this.#backoff = backoff;
  }

  get areWaiting(): boolean {
    return this.#waiting.length > 0;
  }

  nack(delivery: Delivery, message: Message): void {
    const { attachment, entry, frame } = delivery;
    const firstTime = frame.headers.redelivered === 'false';
    if (firstTime || attachment.dialect.acks.nackRejects || attachment.refusesNack(frame.headers))
      message.nack();
    else if (attachment.ledger.reserve(entry) && this.#waiting.push(delivery) === 1)
      attachment.subscriber.work.during(() => this.#nackLater());
  }

  async #nackLater(): Promise<void> {
    this.#round = this.#clock.now() - this.#lastAt > RESET_AFTER ? 1 : this.#round + 1;
    await this.#delays.wait(backoffDelay(this.#round, this.#backoff));
    this.#lastAt = this.#clock.now();
    for (const { attachment, entry } of this.#waiting.splice(0)) {
      attachment.ledger.release(entry);
      attachment.ledger.settle(entry, 'NACK');
    }
  }
}
