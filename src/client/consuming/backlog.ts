import { StompError } from '../../protocol/errors.js';
import type { Connection } from '../connecting/connection.js';

/** How far past its bound the backlog may grow while something waits for the broker. */
const CEILING = 4;

/**
 * Counts the messages that wait for a handler, and decides when to stop reading. A paused socket
 * also hides receipts and replies, so reading goes on while one of those is awaited.
 */
export class Backlog {
  bytes = 0;
  /** The part that no prefetch window bounds. */
  #unwindowed = 0;
  #resume: (() => void) | undefined;
  #connection: Connection | undefined;
  readonly #limit: number;
  readonly #awaitsReply: () => boolean;

  constructor(limit: number, awaitsReply: () => boolean) {
    this.#limit = limit;
    this.#awaitsReply = awaitsReply;
  }

  change(bytes: number, windowed: boolean): void {
    this.bytes += bytes;
    if (!windowed) this.#unwindowed += bytes;
    if (this.#resume && (this.bytes <= this.#limit / 2 || this.#mayReadOn())) this.#release();
  }

  /** A promise to hold the connection's next batch on, if there is no room for it. */
  gate(connection: Connection): Promise<void> | undefined {
    this.#connection = connection;
    if (this.bytes <= this.#limit || this.#mayReadOn()) return undefined;
    this.#expireHiddenReceipts();
    return new Promise((resume) => {
      this.#resume = resume;
    });
  }

  reconsider(): void {
    if (!this.#resume) return;
    if (this.#mayReadOn()) this.#release();
    else this.#expireHiddenReceipts();
  }

  #mayReadOn(): boolean {
    const { open, receipts } = this.#connection as Connection;
    return !open || ((receipts.size > 0 || this.#awaitsReply()) && this.#unwindowed < CEILING * this.#limit);
  }

  /** The handler that would make room may be the one that waits. Failing its wait beats a deadlock. */
  #expireHiddenReceipts(): void {
    const receipts = this.#connection?.receipts;
    if (!receipts?.size) return;
    const problem =
      'the receipt is behind a backlog of ack:auto messages; use acks, or publish on a second client';
    receipts.expireUnanswered(new StompError('BUFFER_FULL', problem));
  }

  #release(): void {
    this.#resume?.();
    this.#resume = undefined;
  }
}
