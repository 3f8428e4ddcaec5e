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
  /** The time at which the message arrived. It is set only for `consumeBatch()`. */
  arrivedAt = 0;
  /** A copy of the message has been published, is being published, or has been queued by `putBack()`. */
  moved = false;
  /** Publishing a reply to it, or a copy of it, has failed. */
  answerFailed = false;
  /** Its key under `orderBy`. */
  key: string | undefined;
  /** Whether the handler is running for this message, or is waiting to be retried. */
  running = false;
  /** The controller behind `message.signal`. It is created when that property is first read. */
  stop: AbortController | undefined;
  /** The original length of the body. Transferring the body to a worker thread leaves it empty. */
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

  /** Whether the message can no longer be acknowledged here, and the broker is sure to redeliver it. */
  get comesAgain(): boolean {
    return !this.attachment.ledger.live && this.redelivers === 'yes';
  }

  /** Whether the message was still unsettled when its attachment ended, and the broker will redeliver it. */
  get wasLeft(): boolean {
    return this.attachment.ledger.wasLeft(this.entry) && this.comesAgain;
  }

  /**
   * Whether this client must still handle the message. It must if the ack mode is `auto`, if the message can
   * be settled now, or if its attachment has ended and redelivery is not certain. False after a user change.
   */
  get needsHandling(): boolean {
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

  /**
   * Queues the message in the subscriber's inbox again, with `changes` applied to its headers. It stays
   * unacknowledged, and from then on only the new `Delivery` can settle it.
   */
  putBack(changes: FrameHeaders): boolean {
    const { frame, attachment, entry } = this;
    if (!attachment.subscriber.putBack) return false;
    const headers = createHeaders();
    for (const name of Object.getOwnPropertyNames(frame.headers)) headers[name] = frame.headers[name];
    attachment.ledger.release(entry);
    attachment.subscriber.putBack({ ...frame, headers: Object.assign(headers, changes) }, attachment, entry);
    this.moved = true;
    this.entry = { ...entry, ackState: undefined };
    return true;
  }
}
