import { StompError } from '../../protocol/errors.js';
import { platform } from '../../support/platform.js';
import type { Connection } from '../connecting/connection.js';

/** What bounds some unread messages: a prefetch window, nothing, or the limit of a paused subscription. */
export type Share = 'windowed' | 'unwindowed' | 'paused';

/** How far past its bound the backlog may grow while something waits for the broker. */
const CEILING = 4;

/** Reading waits no longer than this for a busy reader, because other consumers' messages may come next. */
const LONGEST_WAIT = 100;

/**
 * Counts the messages that wait for a handler, and decides when to stop reading. A paused socket
 * also hides receipts and replies, so reading goes on while one of those is awaited.
 */
export class Backlog {
  bytes = 0;
  /** The handlers and loops that have messages which they could work on at once, and no prefetch window. */
  busyReaders = 0;
  #windowed = 0;
  #paused = 0;
  #resume: (() => void) | undefined;
  #connection: Connection | undefined;
  readonly limit: number;
  readonly #awaitsReply: () => boolean;

  constructor(limit: number, awaitsReply: () => boolean) {
    this.limit = limit;
    this.#awaitsReply = awaitsReply;
  }

  get full(): boolean {
    return this.#pressure() > this.limit;
  }

  change(bytes: number, share: Share): void {
    this.bytes += bytes;
    if (share === 'windowed') this.#windowed += bytes;
    else if (share === 'paused') this.#paused += bytes;
    if (this.#resume && (this.#pressure() <= this.limit / 2 || this.#mayReadOn())) this.#release();
  }

  /** A promise to hold the connection's next batch on, if there is no room for it. */
  gate(connection: Connection): Promise<void> | undefined {
    this.#connection = connection;
    if (!this.full) return this.#isOutrun() ? this.#letReadersCatchUp() : undefined;
    if (this.#mayReadOn()) return undefined;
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

  /** Whether more messages would only pile up. A socket that cannot pause would take them all the same. */
  #isOutrun(): boolean {
    return this.busyReaders > 0 && !!this.#connection?.pausable && !this.#mayReadOn();
  }

  /** Messages that wait for long outlive the young heap, which costs far more memory and CPU than their own size. */
  async #letReadersCatchUp(): Promise<void> {
    const end = Date.now() + LONGEST_WAIT;
    do await new Promise<void>((resume) => platform.later(resume));
    while (this.#isOutrun() && Date.now() < end);
  }

  /** What reading stops for. A pause must stop no other consumer, and a socket that cannot pause would be closed. */
  #pressure(): number {
    return this.bytes - this.#paused - (this.#connection?.pausable ? 0 : this.#windowed);
  }

  #mayReadOn(): boolean {
    const { open, receipts } = this.#connection as Connection;
    return (
      !open ||
      ((receipts.size > 0 || this.#awaitsReply()) &&
        this.bytes - this.#windowed - this.#paused < CEILING * this.limit)
    );
  }

  /** The handler that would make room may be the one that waits. Failing its wait beats a deadlock. */
  #expireHiddenReceipts(): void {
    const receipts = this.#connection?.receipts;
    if (!receipts?.size) return;
    const problem =
      'the receipt is behind a backlog of unread messages that no prefetch window bounds: set one that this server keeps, or raise buffers.inbound';
    receipts.expireUnanswered(new StompError('BUFFER_FULL', problem));
  }

  #release(): void {
    this.#resume?.();
    this.#resume = undefined;
  }
}
