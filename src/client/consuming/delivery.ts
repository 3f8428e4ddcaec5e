import type { Frame } from '../../protocol/frame.js';
import type { PendingWork } from '../../support/pending-work.js';
import type { Publish } from '../publishing/publish.js';
import type { AckEntry, AckLedger } from './ack-ledger.js';

/** Where messages came from: one subscription on one connection. */
export interface Origin {
  readonly destination: string;
  readonly ledger: AckLedger;
  /** Whether the broker delivers an unsettled message again after the connection ends. */
  readonly redelivers: boolean;
  /** What closing the subscription waits for. */
  readonly work: PendingWork;
  readonly publish: Publish;
}

/** A MESSAGE frame as the consuming code passes it around. Users get it as a `Message`. */
export interface Delivery {
  readonly frame: Frame;
  readonly origin: Origin;
  readonly entry: AckEntry;
  /** A copy of it was published, or is on its way. */
  moved: boolean;
}

/** `weight` is about the memory that the frame takes up. */
export function deliveryOf(frame: Frame, origin: Origin, weight: number): Delivery {
  return { frame, origin, entry: origin.ledger.add(frame.headers, weight), moved: false };
}

export function destinationOf({ frame, origin }: Delivery): string {
  return frame.headers.destination ?? origin.destination;
}
