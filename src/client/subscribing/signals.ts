import { StompError } from '../../protocol/errors.js';
import type { AckEntry } from './ack-ledger.js';

/** The parts of a `Delivery` that decide when its `message.signal` aborts. */
interface SignalledDelivery {
  readonly entry: AckEntry;
  readonly running: boolean;
  readonly wasLeft: boolean;
  stop: AbortController | undefined;
}

/**
 * Creates and aborts `message.signal` for the messages of one subscription. It tracks a message only if its
 * signal has been read and may still abort.
 */
export class Signals {
  readonly #deliveries = new Map<AckEntry, SignalledDelivery>();
  #stoppedWaiting = false;

  of(delivery: SignalledDelivery): AbortSignal {
    if (!delivery.stop) {
      delivery.stop = new AbortController();
      this.#deliveries.set(delivery.entry, delivery);
      this.review(delivery.entry);
    }
    return delivery.stop.signal;
  }

  /** Call when a message has been settled, or its handler has finished. */
  review(entry: AckEntry): void {
    const delivery = this.#deliveries.get(entry);
    if (!delivery) return;
    const closed = this.#stoppedWaiting && delivery.running;
    if (closed || delivery.wasLeft) {
      delivery.stop?.abort(
        closed
          ? new StompError('CLOSED', 'close() has stopped waiting')
          : new StompError('CONNECTION_LOST', 'The message will be delivered again'),
      );
    } else if (delivery.running || entry.ackState) return;
    this.#deliveries.delete(entry);
  }

  /** Call when an attachment has ended, to abort the signals of the messages that will be redelivered. */
  reviewAll(): void {
    for (const entry of this.#deliveries.keys()) this.review(entry);
  }

  stopWaiting(): void {
    this.#stoppedWaiting = true;
    this.reviewAll();
  }
}
