import type { Answer, Source } from '../../brokers/dialect.js';
import type { Frame, FrameHeaders, OutgoingHeaders } from '../../protocol/frame.js';
import type { PendingWork } from '../../support/pending-work.js';
import { withInstructionsHidden } from '../publishing/passed-on.js';
import type { Publish } from '../publishing/publish.js';
import type { AckEntry, AckLedger } from './ack-ledger.js';

/** Where messages came from: one subscription on one connection. */
export interface Origin {
  /** The headers of its SUBSCRIBE. */
  readonly subscription: Source['subscription'];
  readonly ledger: AckLedger;
  /** What closing the subscription waits for. */
  readonly work: PendingWork;
  readonly publish: Publish;
  /** Puts a message at the back of the subscription's unread ones. Absent for a reply. */
  readonly putBack?: (delivery: Delivery) => void;
}

/** A MESSAGE frame as the consuming code passes it around. Users get it as a `Message`. */
export interface Delivery {
  readonly frame: Frame;
  readonly origin: Origin;
  /** The size that the body came with. Transferring it to a worker empties it. */
  readonly bodyBytes: number;
  entry: AckEntry;
  /** When it came, if batches need to know. */
  arrivedAt: number;
  /** A copy of it was published, or is on its way. */
  moved: boolean;
}

/** `weight` is about the memory that the frame takes up. */
export function deliveryOf(received: Frame, origin: Origin, weight: number): Delivery {
  const { ledger } = origin;
  const headers = withInstructionsHidden(received.headers, ledger.connection.dialect);
  const frame = headers === received.headers ? received : { ...received, headers };
  return {
    frame,
    origin,
    bodyBytes: frame.body.length,
    entry: ledger.add(frame.headers, weight),
    arrivedAt: 0,
    moved: false,
  };
}

export function destinationOf({ frame, origin }: Delivery): string {
  return frame.headers.destination ?? origin.subscription.destination;
}

export function wasTransferred({ frame, bodyBytes }: Delivery): boolean {
  return frame.body.length < bodyBytes;
}

/** Whether the broker delivers a message with these headers again, if it is left unacknowledged. */
export function redelivers({ subscription, ledger }: Origin, message: FrameHeaders): Answer {
  if (ledger.mode === 'auto') return 'no';
  return ledger.connection.dialect.subscriptions.redelivers({ subscription, message });
}

/** Whether the subscription that delivered it is gone, and the broker is sure to deliver it again. */
export function comesAgain({ origin, frame }: Delivery): boolean {
  return !origin.ledger.live && redelivers(origin, frame.headers) === 'yes';
}

/** Whether it still needs handling here: it is unsettled, or ours may be the only copy. */
export function isOurs(delivery: Delivery): boolean {
  const { ledger } = delivery.origin;
  return ledger.mode === 'auto' || (ledger.live ? ledger.isOpen(delivery.entry) : !comesAgain(delivery));
}

export function refusesNack(
  { subscription, ledger: { connection } }: Origin,
  message: FrameHeaders,
): boolean {
  return (
    connection.dialect.subscriptions.streams?.refusesNack(
      { subscription, message },
      connection.info.server,
    ) === true
  );
}

function streamOffset({ subscription, ledger }: Origin, message: FrameHeaders): number | undefined {
  return ledger.connection.dialect.subscriptions.streams?.offsetOf({ subscription, message });
}

/** The SUBSCRIBE headers that resume a stream at its first unfinished message, or else after the last one. */
export function resumePosition(
  origin: Origin,
  lastMessage: FrameHeaders | undefined,
): OutgoingHeaders | undefined {
  const { oldest, connection } = origin.ledger;
  const offset = streamOffset(origin, oldest?.headers ?? lastMessage ?? {});
  return offset === undefined
    ? undefined
    : connection.dialect.subscriptions.streams?.from(oldest ? offset : offset + 1);
}
