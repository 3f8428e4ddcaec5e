import { ackHeaders } from '../protocol/ack-headers.js';
import { StompError } from '../protocol/errors.js';
import type { AckMode, OutgoingFrame, OutgoingHeaders } from '../protocol/frame.js';
import { Chain, type Linked } from './chain.js';
import type { Connection } from './connection.js';
import { Delivery, type Message } from './message.js';

type Verdict = 'ACK' | 'NACK';

/** `reserved`: a transaction or a copy is about to settle it. A verdict waits for the messages before it. */
type Standing = 'open' | 'held' | 'reserved' | Verdict;

/** A message's line in its ledger. It has no standing once it is off the books. */
export interface LedgerEntry extends Linked<LedgerEntry> {
  readonly message: Message;
  standing: Standing | undefined;
}

/** The unsettled messages of one subscription on one connection, in the order of delivery. */
export class AckLedger {
  readonly connection: Connection;
  /** The mode that the broker was given. */
  readonly mode: AckMode;
  /** Messages whose handler failed, and that stay with the broker. */
  held = 0;
  readonly #entries = new Chain<LedgerEntry>();
  readonly #cumulativeCalls: boolean;
  readonly #onSettled: (message: Message) => void;
  #closed = false;

  /** With `cumulativeCalls`, settling a message settles the open ones before it. */
  constructor(
    connection: Connection,
    mode: AckMode,
    cumulativeCalls: boolean,
    onSettled: (message: Message) => void,
  ) {
    this.connection = connection;
    this.mode = mode;
    this.#cumulativeCalls = cumulativeCalls;
    this.#onSettled = onSettled;
  }

  /** Whether an ACK can still reach the subscription that delivered these messages. */
  get live(): boolean {
    return !this.#closed && this.connection.open;
  }

  get messages(): Message[] {
    return Array.from(this.#entries, ({ message }) => message);
  }

  /** Whether only held messages keep the window from moving. */
  get stuck(): boolean {
    for (const { standing } of this.#entries)
      if (standing === 'open' || standing === 'reserved') return false;
    return this.held > 0;
  }

  add(message: Message): LedgerEntry | undefined {
    if (this.mode === 'auto') return undefined;
    const entry: LedgerEntry = { message, standing: 'open', previous: undefined, next: undefined };
    this.#entries.add(entry);
    return entry;
  }

  isOpen(message: Message): boolean {
    const standing = Delivery.entryOf(message)?.standing;
    return (standing === 'open' || standing === 'held') && this.live;
  }

  settle(message: Message, verdict: Verdict): boolean {
    if (!this.isOpen(message)) return false;
    if (this.#cumulativeCalls)
      for (const earlier of this.#openBefore(message)) this.#decide(earlier, verdict);
    this.#decide(message, verdict);
    if (this.mode === 'client') this.#flush();
    this.#onSettled(message);
    return true;
  }

  hold(message: Message): void {
    if (this.isOpen(message)) this.#mark(message, 'held');
  }

  /** Keeps anyone else from settling the message until it is released or forgotten. */
  reserve(message: Message): boolean {
    const open = this.isOpen(message);
    if (open) this.#mark(message, 'reserved');
    return open;
  }

  release(message: Message): void {
    if (Delivery.entryOf(message)?.standing === 'reserved') this.#mark(message, 'open');
  }

  /** All that acknowledging the reserved messages would settle. Throws if that includes unfinished work. */
  covered(reserved: ReadonlySet<Message>): Message[] {
    if (this.mode !== 'client' && !this.#cumulativeCalls) return [...reserved];
    const covered: Message[] = [];
    let left = reserved.size;
    for (const { message, standing } of this.#entries) {
      if (left === 0) break;
      if (reserved.has(message)) left--;
      else if (standing !== 'ACK' && !(standing === 'open' && this.#cumulativeCalls)) {
        throw new StompError(
          'UNSUPPORTED',
          'A cumulative ACK in a transaction would also settle unfinished messages',
        );
      }
      covered.push(message);
    }
    return covered;
  }

  /** Takes covered messages off the books, and returns the frames that acknowledge them. */
  writeOff(covered: readonly Message[], headers?: OutgoingHeaders): OutgoingFrame[] {
    for (const message of covered) {
      this.#mark(message, undefined);
      this.#onSettled(message);
    }
    return (this.mode === 'client' ? covered.slice(-1) : covered).map((message) =>
      this.frame('ACK', message, headers),
    );
  }

  /** Sends the verdicts that waited for messages that have since been written off. */
  resume(): void {
    if (this.mode === 'client' && this.live) this.#flush();
  }

  frame(command: Verdict, message: Message, extra?: OutgoingHeaders): OutgoingFrame {
    const headers = ackHeaders(message, this.connection.info.version);
    return { command, headers: extra ? { ...headers, ...extra } : headers };
  }

  close(): void {
    this.#closed = true;
    for (const { message } of this.#entries) this.#mark(message, undefined);
  }

  #mark(message: Message, standing: Standing | undefined): void {
    const entry = Delivery.entryOf(message);
    if (!entry?.standing) return;
    if (entry.standing === 'held') this.held--;
    if (standing === 'held') this.held++;
    entry.standing = standing;
    if (!standing) this.#entries.remove(entry);
  }

  #decide(message: Message, verdict: Verdict): void {
    if (this.mode === 'client') {
      this.#mark(message, verdict);
    } else {
      this.connection.write([this.frame(verdict, message)]);
      this.#mark(message, undefined);
    }
  }

  #openBefore(last: Message): Message[] {
    const open: Message[] = [];
    for (const { message, standing } of this.#entries) {
      if (message === last) break;
      if (standing === 'open') open.push(message);
    }
    return open;
  }

  /** A cumulative ACK may go only as far as the first message that has no verdict. */
  #flush(): void {
    const frames: OutgoingFrame[] = [];
    let previous: Standing | undefined;
    for (const { message, standing } of this.#entries) {
      if (standing !== 'ACK' && standing !== 'NACK') break;
      if (standing === 'ACK' && previous === 'ACK') frames.pop();
      frames.push(this.frame(standing, message));
      previous = standing;
      this.#mark(message, undefined);
    }
    if (frames.length > 0) this.connection.write(frames);
  }
}
