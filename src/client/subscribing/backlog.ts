import { StompError } from '../../protocol/errors.js';
import { nextTurn } from '../../support/wait.js';
import type { Connection } from '../connecting/connection.js';

/**
 * What limits the unread messages of a subscription: a prefetch window (`windowed`), nothing (`unwindowed`),
 * or the buffer limit of a paused subscription (`paused`).
 */
export type Share = 'windowed' | 'unwindowed' | 'paused';

/**
 * While a receipt or a reply is awaited, reading continues until the `unwindowed` messages take up this many
 * times the limit.
 */
const CEILING = 4;

/** The longest time, in ms, that reading from the socket waits for a busy consumer to catch up. */
const LONGEST_WAIT = 100;

/** A batch with fewer bytes than this means that the socket is drained, so waiting would gain nothing. */
const LARGE_BATCH = 16_384;

/** What the backlog asks the rest of the client. */
interface Demand {
  awaitsReply(): boolean;
  subscriptionCount(): number;
}

/**
 * Counts the bytes of the messages that wait for a handler, and decides when to stop reading from the socket.
 * Receipts and replies arrive on the same socket, so reading continues while one of those is awaited.
 */
export class Backlog {
  bytes = 0;
  /**
   * The number of consumers without a prefetch window that have messages ready, and are only yielding to the
   * event loop before they continue.
   */
  busyReaders = 0;
  #windowed = 0;
  #paused = 0;
  #batchBytes = 0;
  #resume: (() => void) | undefined;
  #connection: Connection | undefined;
  readonly limit: number;
  readonly #demand: Demand;

  constructor(limit: number, demand: Demand) {
    this.limit = limit;
    this.#demand = demand;
  }

  get full(): boolean {
    return this.#pressure() > this.limit;
  }

  change(bytes: number, share: Share): void {
    this.bytes += bytes;
    if (bytes > 0) this.#batchBytes += bytes;
    if (share === 'windowed') this.#windowed += bytes;
    else if (share === 'paused') this.#paused += bytes;
    if (this.#resume && (this.#pressure() <= this.limit / 2 || this.#mayReadOn())) this.#release();
  }

  /** If reading must wait, returns a promise that the connection awaits before its next batch of frames. */
  gate(connection: Connection): Promise<void> | undefined {
    this.#connection = connection;
    const wasLarge = this.#batchBytes >= LARGE_BATCH;
    this.#batchBytes = 0;
    if (!this.full) return wasLarge && this.#isOutrun() ? this.#letReadersCatchUp() : undefined;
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

  /**
   * Whether messages arrive faster than a consumer handles them, so that reading should wait briefly. Waiting
   * is useless on a socket that cannot pause, because that receives the messages anyway.
   */
  #isOutrun(): boolean {
    return this.busyReaders > 0 && !!this.#connection?.pausable && !this.#mayReadOn();
  }

  /**
   * Delays reading while consumers are busy. A message that waits for long is moved out of the garbage
   * collector's young generation, which costs far more memory and CPU than the message's size suggests.
   */
  async #letReadersCatchUp(): Promise<void> {
    // With several subscriptions, wait only one event-loop turn: another's messages may be next to be read.
    const end = Date.now() + (this.#demand.subscriptionCount() > 1 ? 0 : LONGEST_WAIT);
    do await nextTurn();
    while (this.#isOutrun() && Date.now() < end);
  }

  /**
   * The bytes that count towards the limit at which reading stops. Messages of paused subscriptions do not
   * count, because pausing one consumer must not stop the others. If the socket cannot pause, messages within
   * a prefetch window do not count either: not reading would overflow the inbound buffer and close the
   * connection.
   */
  #pressure(): number {
    return this.bytes - this.#paused - (this.#connection?.pausable ? 0 : this.#windowed);
  }

  #mayReadOn(): boolean {
    const { open, receipts } = this.#connection as Connection;
    return (
      !open ||
      ((receipts.size > 0 || this.#demand.awaitsReply()) &&
        this.bytes - this.#windowed - this.#paused < CEILING * this.limit)
    );
  }

  /**
   * Fails the waits for receipts, which cannot arrive while reading is stopped. The handler that would shrink
   * the backlog may itself be waiting for one of them, and an error is better than that deadlock.
   */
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
