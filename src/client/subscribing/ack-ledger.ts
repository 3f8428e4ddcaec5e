import { ackHeaders } from '../../protocol/ack-headers.js';
import { StompError } from '../../protocol/errors.js';
import type { AckMode, FrameHeaders, OutgoingFrame, OutgoingHeaders, Version } from '../../protocol/frame.js';
import { Chain, type Linked } from '../../support/chain.js';
import type { Connection } from '../connecting/connection.js';

/**
 * How a message is settled. `requeue` is a NACK that asks the broker to deliver the message again, and
 * `reject` is a NACK that leaves the message to the broker's own dead-lettering.
 */
export type Verdict = 'ACK' | 'NACK' | 'requeue' | 'reject';

const NONE: readonly never[] = [];
const VERDICTS: readonly unknown[] = ['ACK', 'NACK', 'requeue', 'reject'];

/**
 * The state of a message whose ACK or NACK has not been written yet.
 * - `open`: nothing has been decided.
 * - `held`: it is left unacknowledged on purpose, because its handler or its schema check failed.
 * - `reserved`: a transaction or a delayed NACK will settle it, or a copy of it is being published.
 * - A verdict: the outcome is decided, but the frame has to wait. In `client` mode it would also settle the
 *   earlier messages, so it is written once those have verdicts too.
 */
type AckState = 'open' | 'held' | 'reserved' | Verdict;

/**
 * What the ledger keeps of a message. The body is left out, because an ACK does not need it. `ackState` is
 * undefined if the message needs no ACK, or no longer needs one.
 */
export interface AckEntry extends Linked<AckEntry> {
  readonly headers: FrameHeaders;
  /** An estimate of the bytes that the whole message takes up in memory. */
  readonly weight: number;
  ackState: AckState | undefined;
  /**
   * The message failed under `onFailure: 'disconnect'`, which closes the client. It is not NACKed when the
   * subscription ends, so that the broker counts this delivery towards the message's delivery limit.
   */
  fatal: boolean;
}

/** The unsettled messages of one subscription on one connection, in the order of delivery. */
export class AckLedger {
  /** The `ack` header of the SUBSCRIBE, which may differ from the mode that the user asked for. */
  readonly mode: AckMode;
  /** The number of messages in the `held` state. */
  held = 0;
  /** The number of unsettled messages. `bytes` is the sum of their weights. */
  size = 0;
  bytes = 0;
  /** The number of messages in the `open` or `reserved` state. */
  #undecided = 0;
  readonly #connection: Connection;
  readonly #entries = new Chain<AckEntry>();
  readonly #cumulativeCalls: boolean;
  readonly #onSettled: (entry: AckEntry, verdict: Verdict) => void;
  /** Set by `close()`: the messages that were still unsettled. */
  #left: WeakSet<AckEntry> | undefined;

  /** With `cumulativeCalls`, settling a message settles the open ones before it. */
  constructor(
    connection: Connection,
    mode: AckMode,
    cumulativeCalls: boolean,
    onSettled: (entry: AckEntry, verdict: Verdict) => void,
  ) {
    this.#connection = connection;
    this.mode = mode;
    this.#cumulativeCalls = cumulativeCalls;
    this.#onSettled = onSettled;
  }

  get closed(): boolean {
    return !!this.#left;
  }

  /** Whether an ACK can still reach the subscription that delivered these messages. */
  get live(): boolean {
    return !this.#left && this.#connection.open;
  }

  get oldest(): AckEntry | undefined {
    return this.#entries.first;
  }

  get unsettled(): AckEntry[] {
    return [...this.#entries];
  }

  /**
   * Whether some messages are held and none is open or reserved, so no ACK is on its way to free the prefetch
   * window.
   */
  get stuck(): boolean {
    return this.held > 0 && this.#undecided === 0;
  }

  add(headers: FrameHeaders, weight: number): AckEntry {
    const ackState = this.mode !== 'auto' && this.#canAck(headers) ? 'open' : undefined;
    const entry: AckEntry = { headers, weight, ackState, fatal: false, previous: undefined, next: undefined };
    if (!ackState) return entry;
    this.#entries.add(entry);
    this.#count(entry, 1);
    return entry;
  }

  isOpen({ ackState }: AckEntry): boolean {
    return (ackState === 'open' || ackState === 'held') && this.live;
  }

  wasLeft(entry: AckEntry): boolean {
    return !!this.#left?.has(entry);
  }

  /** With `alone`, the earlier messages stay open even if `cumulativeCalls` is set. */
  settle(entry: AckEntry, verdict: Verdict, alone = false): boolean {
    if (!this.isOpen(entry)) return false;
    const earlier = this.#cumulativeCalls && !alone ? this.#openBefore(entry) : NONE;
    for (const each of earlier) this.#decide(each, verdict);
    this.#decide(entry, verdict);
    if (this.mode === 'client') this.#flush();
    for (const each of earlier) this.#onSettled(each, verdict);
    this.#onSettled(entry, verdict);
    return true;
  }

  hold(entry: AckEntry): void {
    if (this.isOpen(entry)) this.#mark(entry, 'held');
  }

  /** Keeps other callers from settling the message until `release()` or `takeAcks()` is called for it. */
  reserve(entry: AckEntry): boolean {
    const open = this.isOpen(entry);
    if (open) this.#mark(entry, 'reserved');
    return open;
  }

  release(entry: AckEntry): void {
    if (entry.ackState === 'reserved' || entry.ackState === 'held') this.#mark(entry, 'open');
  }

  /**
   * Returns every message that a transaction would settle by acknowledging the `reserved` ones, which
   * includes earlier messages if ACKs are cumulative. Throws if one of those earlier messages is unfinished.
   */
  covered(reserved: ReadonlySet<AckEntry>): AckEntry[] {
    if (this.mode !== 'client' && !this.#cumulativeCalls) return [...reserved];
    const covered: AckEntry[] = [];
    let left = reserved.size;
    for (const entry of this.#entries) {
      const { ackState } = entry;
      if (left === 0) break;
      if (reserved.has(entry)) left--;
      else if (!VERDICTS.includes(ackState) && !(ackState === 'open' && this.#cumulativeCalls)) {
        throw new StompError(
          'UNSUPPORTED',
          'With ack "client", this transaction would also acknowledge earlier messages that are unfinished: finish those first, or pass ack "client-individual"',
        );
      }
      covered.push(entry);
    }
    return covered;
  }

  /** Marks the messages that `covered()` returned as settled, and returns their ACK and NACK frames. */
  takeAcks(covered: readonly AckEntry[], headers?: OutgoingHeaders): OutgoingFrame[] {
    const open = covered.filter(({ ackState }) => !VERDICTS.includes(ackState));
    for (const entry of open) this.#mark(entry, 'ACK');
    const frames = this.#takeFrames(covered, headers);
    for (const entry of open) this.#onSettled(entry, 'ACK');
    return frames;
  }

  /** Writes the ACKs and NACKs that were waiting behind messages which a transaction has now acknowledged. */
  resume(): void {
    if (this.mode === 'client' && this.live) this.#flush();
  }

  /**
   * When a queue is browsed, ActiveMQ Classic marks the end with a message that has no `ack` header. It would
   * answer an ACK for that message with an ERROR.
   */
  #canAck(message: FrameHeaders): boolean {
    const { info, dialect } = this.#connection;
    if (message.ack !== undefined || info.version !== '1.2') return true;
    return !!dialect.acks.byMessageId && message['message-id'] !== undefined;
  }

  #frame(verdict: Verdict, message: AckEntry, extra?: OutgoingHeaders): OutgoingFrame {
    const { info, dialect } = this.#connection;
    const headers = namesOf(message.headers, info.version);
    if (verdict === 'ACK') return { command: 'ACK', headers: extra ? { ...headers, ...extra } : headers };
    return {
      command: 'NACK',
      headers: { ...headers, ...(verdict !== 'NACK' && dialect.acks[verdict]), ...extra },
    };
  }

  close(): void {
    this.#left = new WeakSet(this.#entries);
    for (const entry of this.#entries) this.#mark(entry, undefined);
  }

  #mark(entry: AckEntry, ackState: AckState | undefined): void {
    if (!entry.ackState) return;
    this.#count(entry, -1);
    entry.ackState = ackState;
    if (ackState) this.#count(entry, 1);
    else this.#entries.remove(entry);
  }

  #count({ ackState, weight }: AckEntry, sign: 1 | -1): void {
    this.size += sign;
    this.bytes += sign * weight;
    if (ackState === 'held') this.held += sign;
    else if (ackState === 'open' || ackState === 'reserved') this.#undecided += sign;
  }

  #decide(entry: AckEntry, verdict: Verdict): void {
    if (this.mode === 'client') {
      this.#mark(entry, verdict);
    } else {
      this.#connection.exchanges.post([this.#frame(verdict, entry)]);
      this.#mark(entry, undefined);
    }
  }

  #openBefore(last: AckEntry): AckEntry[] {
    const open: AckEntry[] = [];
    for (const entry of this.#entries) {
      const { ackState } = entry;
      if (entry === last) break;
      if (ackState === 'open') open.push(entry);
    }
    return open;
  }

  /** A cumulative ACK may go only as far as the first message that has no verdict. */
  #flush(): void {
    const decided: AckEntry[] = [];
    for (const entry of this.#entries) {
      if (!VERDICTS.includes(entry.ackState)) break;
      decided.push(entry);
    }
    if (decided.length > 0) this.#connection.exchanges.post(this.#takeFrames(decided));
  }

  /**
   * Removes messages that have a verdict from the ledger, and returns their ACK and NACK frames. In `client`
   * mode, consecutive ACKs become one frame, for the last of those messages.
   */
  #takeFrames(decided: readonly AckEntry[], transaction?: OutgoingHeaders): OutgoingFrame[] {
    const frames: OutgoingFrame[] = [];
    let previous: Verdict | undefined;
    for (const entry of decided) {
      const verdict = entry.ackState as Verdict;
      if (this.mode === 'client' && verdict === 'ACK' && previous === 'ACK') frames.pop();
      const outside = verdict !== 'ACK' && this.#connection.dialect.acks.nackOutsideTransactions;
      frames.push(this.#frame(verdict, entry, outside ? undefined : transaction));
      previous = verdict;
      this.#mark(entry, undefined);
    }
    return frames;
  }
}

/** The headers that name a message in an ACK. Some servers need more than their version asks for. */
function namesOf(headers: FrameHeaders, version: Version): OutgoingHeaders {
  if (version === '1.2' && headers.ack !== undefined) return ackHeaders({ headers }, version);
  // OpenMQ needs the `subscription` header even on STOMP 1.0, so the headers of 1.1 are used there too.
  const names = ackHeaders({ headers }, '1.1');
  return version === '1.2' ? { id: headers['message-id'], ...names } : names;
}
