import { ackHeaders } from '../protocol/ack-headers.js';
import { StompError } from '../protocol/errors.js';
import type { AckMode, OutgoingFrame, OutgoingHeaders } from '../protocol/frame.js';
import type { Connection } from './connection.js';
import type { Message } from './message.js';

type Verdict = 'ACK' | 'NACK';

/** `reserved`: a transaction or a copy is about to settle it. A verdict waits for the messages before it. */
type Standing = 'open' | 'held' | 'reserved' | Verdict;

/** The unsettled messages of one subscription on one connection, in the order of delivery. */
export class AckLedger {
  readonly connection: Connection;
  /** The mode that the broker was given. */
  readonly mode: AckMode;
  /** Messages whose handler failed, and that stay with the broker. */
  held = 0;
  readonly #entries = new Map<Message, Standing>();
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
    return [...this.#entries.keys()];
  }

  /** Whether only held messages keep the window from moving. */
  get stuck(): boolean {
    for (const standing of this.#entries.values())
      if (standing === 'open' || standing === 'reserved') return false;
    return this.held > 0;
  }

  add(message: Message): void {
    if (this.mode !== 'auto') this.#entries.set(message, 'open');
  }

  isOpen(message: Message): boolean {
    const standing = this.#entries.get(message);
    return (standing === 'open' || standing === 'held') && this.live;
  }

  settle(message: Message, verdict: Verdict): boolean {
    if (this.mode === 'auto' || !this.isOpen(message)) return false;
    const messages = this.#cumulativeCalls ? this.#openUpTo(message) : [message];
    if (this.mode === 'client') {
      for (const each of messages) this.#mark(each, verdict);
      this.#flush();
    } else {
      this.connection.write(messages.map((each) => this.frame(verdict, each)));
      for (const each of messages) this.#mark(each, undefined);
    }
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
    if (this.#entries.get(message) === 'reserved') this.#mark(message, 'open');
  }

  /** All that acknowledging the reserved messages would settle. Throws if that includes unfinished work. */
  covered(reserved: ReadonlySet<Message>): Message[] {
    if (this.mode !== 'client' && !this.#cumulativeCalls) return [...reserved];
    const covered: Message[] = [];
    let left = reserved.size;
    for (const [message, standing] of this.#entries) {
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
    this.#entries.clear();
  }

  #mark(message: Message, standing: Standing | undefined): void {
    if (this.held > 0 && this.#entries.get(message) === 'held') this.held--;
    if (standing === 'held') this.held++;
    if (standing) this.#entries.set(message, standing);
    else this.#entries.delete(message);
  }

  #openUpTo(last: Message): Message[] {
    const open: Message[] = [];
    for (const [message, standing] of this.#entries) {
      if (standing === 'open' || message === last) open.push(message);
      if (message === last) break;
    }
    return open;
  }

  /** A cumulative ACK may go only as far as the first message that has no verdict. */
  #flush(): void {
    const frames: OutgoingFrame[] = [];
    let previous: Standing | undefined;
    for (const [message, standing] of this.#entries) {
      if (standing !== 'ACK' && standing !== 'NACK') break;
      if (standing === 'ACK' && previous === 'ACK') frames.pop();
      frames.push(this.frame(standing, message));
      previous = standing;
      this.#entries.delete(message);
    }
    if (frames.length > 0) this.connection.write(frames);
  }
}
