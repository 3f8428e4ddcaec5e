import { StompError } from '../../protocol/errors.js';
import type { OutgoingFrame, OutgoingHeaders } from '../../protocol/frame.js';
import type { Connection } from '../connecting/connection.js';
import type { AckEntry } from './ack-ledger.js';
import type { Attachment } from './attachment.js';
import type { Delivery } from './delivery.js';

/** The ACKs of one transaction. They are kept back until the commit, so an abort leaves nothing to undo. */
export class TransactionAcks {
  readonly #connection: Connection;
  readonly #reserved = new Map<Attachment, Set<AckEntry>>();

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /** Returns `false` if the message is already settled or reserved, or needs no ACK. */
  add({ attachment, entry }: Delivery): boolean {
    if (attachment.connection !== this.#connection) {
      throw new StompError(
        'CONNECTION_LOST',
        'Cannot acknowledge in this transaction: the message came on a different connection',
      );
    }
    checkLive(attachment);
    if (!attachment.ledger.reserve(entry)) return false;
    attachment.subscriber.work.enter();
    this.#reserved.set(attachment, (this.#reserved.get(attachment) ?? new Set<AckEntry>()).add(entry));
    return true;
  }

  /** Throws if a subscription has closed since its message was added. */
  check(): void {
    for (const attachment of this.#reserved.keys()) checkLive(attachment);
  }

  /** Counts the messages as settled, and returns the frames that acknowledge them. */
  take(headers?: OutgoingHeaders): OutgoingFrame[] {
    const covered = [...this.#reserved].map(
      ([{ ledger }, entries]) => [ledger, ledger.covered(entries)] as const,
    );
    return covered.flatMap(([ledger, entries]) => ledger.takeAcks(entries, headers));
  }

  /** Call when the transaction ends. Messages that `take()` did not acknowledge can be settled again. */
  release(): void {
    for (const [{ ledger, subscriber }, entries] of this.#reserved) {
      for (const entry of entries) {
        ledger.release(entry);
        subscriber.work.leave();
      }
      ledger.resume();
    }
    this.#reserved.clear();
  }
}

function checkLive({ ledger }: Attachment): void {
  if (!ledger.live)
    throw new StompError(
      'CLOSED',
      "Cannot acknowledge in this transaction: the message's subscription is closed",
    );
}
