import { StompError } from '../../protocol/errors.js';
import type { AckEntry } from './ack-ledger.js';

/** A delivery, as far as its signal depends on it. */
interface Watched {
  readonly entry: AckEntry;
  readonly running: boolean;
  readonly wasLeft: boolean;
  stop: AbortController | undefined;
}

/** The signals of one subscription's messages. It keeps only those that were read and may still abort. */
export class Signals {
  readonly #watched = new Map<AckEntry, Watched>();
  #stoppedWaiting = false;

  of(delivery: Watched): AbortSignal {
    if (!delivery.stop) {
      delivery.stop = new AbortController();
      this.#watched.set(delivery.entry, delivery);
      this.review(delivery.entry);
    }
    return delivery.stop.signal;
  }

  /** Call when a message has been settled, or its handler has finished. */
  review(entry: AckEntry): void {
    const delivery = this.#watched.get(entry);
    if (!delivery) return;
    const closed = this.#stoppedWaiting && delivery.running;
    if (closed || delivery.wasLeft) {
      delivery.stop?.abort(
        closed
          ? new StompError('CLOSED', 'close() has stopped waiting')
          : new StompError('CONNECTION_LOST', 'The message will be delivered again'),
      );
    } else if (delivery.running || entry.ackState) return;
    this.#watched.delete(entry);
  }

  /** Call when an attachment is over. */
  reviewAll(): void {
    for (const entry of this.#watched.keys()) this.review(entry);
  }

  stopWaiting(): void {
    this.#stoppedWaiting = true;
    this.reviewAll();
  }
}
