import type { Answer } from '../../brokers/dialect.js';
import { createHeaders, type Frame, type FrameHeaders } from '../../protocol/frame.js';
import { withInstructionsHidden } from '../publishing/passed-on.js';
import type { AckEntry, Verdict } from './ack-ledger.js';
import type { Attachment } from './attachment.js';

/** One received message, as the client passes it around. Users get it as a `Message`. */
export class Delivery {
  readonly frame: Frame;
  readonly attachment: Attachment;
  entry: AckEntry;
  /** When it came, if batches need to know. */
  arrivedAt = 0;
  /** A copy of it was published, or is on its way. */
  moved = false;
  /** Publishing a reply to it, or a copy of it, has failed. */
  answerFailed = false;
  /** Its key under `orderBy`. */
  key: string | undefined;
  /** Whether its handler is at work, or is to be tried again. */
  running = false;
  /** Made only if its signal is read. */
  stop: AbortController | undefined;
  /** Transferring the body to a worker empties it. */
  readonly #bodyBytes: number;

  constructor(frame: Frame, attachment: Attachment, entry: AckEntry) {
    const headers = withInstructionsHidden(frame.headers, attachment.dialect);
    this.frame = headers === frame.headers ? frame : { ...frame, headers };
    this.attachment = attachment;
    this.entry = entry;
    this.#bodyBytes = frame.body.length;
  }

  get destination(): string {
    return this.frame.headers.destination ?? this.attachment.headers.destination;
  }

  get wasTransferred(): boolean {
    return this.frame.body.length < this.#bodyBytes;
  }

  /** Whether the broker delivers it again if it is left unacknowledged. */
  get redelivers(): Answer {
    return this.attachment.redelivers(this.frame.headers);
  }

  /** Whether its attachment is gone, and the broker is sure to deliver it again. */
  get comesAgain(): boolean {
    return !this.attachment.ledger.live && this.redelivers === 'yes';
  }

  /** Whether it comes again because it was unsettled then. */
  get wasLeft(): boolean {
    return this.attachment.ledger.wasLeft(this.entry) && this.comesAgain;
  }

  /** Whether it still needs handling here: it is unsettled, or ours may be the only copy. */
  get isOurs(): boolean {
    const { ledger, userHasLeft } = this.attachment;
    if (userHasLeft) return false;
    return ledger.mode === 'auto' || (ledger.live ? ledger.isOpen(this.entry) : !this.comesAgain);
  }

  get isHeld(): boolean {
    return this.entry.ackState === 'held';
  }

  /** Returns `false`, and writes nothing, if it is settled or its attachment is gone. */
  settle(verdict: Verdict, alone?: boolean): boolean {
    return this.attachment.ledger.settle(this.entry, verdict, alone);
  }

  /** Leaves it unacknowledged on purpose. */
  hold(): void {
    this.attachment.ledger.hold(this.entry);
  }

  /** Queues it here again with other headers, still unacknowledged. Only that delivery can then settle it. */
  putBack(changes: FrameHeaders): boolean {
    const { frame, attachment, entry } = this;
    if (!attachment.holder.putBack) return false;
    const headers = createHeaders();
    for (const name of Object.getOwnPropertyNames(frame.headers)) headers[name] = frame.headers[name];
    attachment.ledger.release(entry);
    attachment.holder.putBack({ ...frame, headers: Object.assign(headers, changes) }, attachment, entry);
    this.moved = true;
    this.entry = { ...entry, ackState: undefined };
    return true;
  }
}
