import type { StompError } from '../../protocol/errors.js';
import type { OutgoingFrame, OutgoingHeaders } from '../../protocol/frame.js';
import type { Linked } from '../../support/chain.js';
import type { DeadlineGroup, Expiring } from '../../support/deadlines.js';
import { flag, type Rules } from '../../support/option-rules.js';
import { WAIT_RULES, type WaitOptions } from '../../support/wait.js';
import type { Connection } from '../connecting/connection.js';
import type { Pending } from '../connecting/receipts.js';
import type { MessageOptions } from './send-frame.js';

/** How a frame gets to the broker. `timeout` covers time offline too, and defaults to `receiptTimeout`. */
export interface SendOptions extends WaitOptions {
  /** Wait for the broker's receipt. Default: yes, wherever the broker gives receipts. */
  confirm?: boolean;
  /** If the connection ends before the receipt, send it again: at least once, in order. Default `false`. */
  resend?: boolean;
}

export const SEND_RULES: Rules<SendOptions> = { ...WAIT_RULES, confirm: flag, resend: flag };

export type EntryOptions = SendOptions & MessageOptions;

/** Something to send. */
export interface Outgoing {
  /** These two tell who gets the frame, and so whether it can have a receipt. */
  readonly command: string;
  readonly destination: unknown;
  /** The length of the body. */
  readonly size: number;
  /** A new frame each time that it is written, because the next connection may be to another kind of broker. */
  frame(connection: Connection, options: EntryOptions): OutgoingFrame;
}

/** What the outbox does when something happens to an entry. */
export interface Outcomes {
  succeed(entry: OutboxEntry, turn: Promise<void> | undefined): void;
  fail(entry: OutboxEntry, error: unknown): void;
  unanswered(entry: OutboxEntry, cause: StompError, lost: boolean): void;
  expire(entry: OutboxEntry, timeout: number): void;
}

/** The heap that a pending send takes beside its body and header text, as the benchmark measures it. */
const ENTRY_OVERHEAD = 704;

/** One send, from the call to its outcome. There may be very many, so it has methods and no closures. */
export class OutboxEntry implements Pending, Expiring, Linked<OutboxEntry> {
  readonly outgoing: Outgoing;
  /** About the memory that it takes up. */
  readonly bytes: number;
  options: EntryOptions;
  place: 'outside' | 'waiting' | 'inFlight' | 'removed' = 'outside';
  written = false;
  frame!: OutgoingFrame;
  receipt: string | undefined;
  /** Set once a connection has ended, perhaps because of it, while it was in flight. */
  suspicion:
    | {
        failedConnections: number;
        /** Whether the last of those ended without an ERROR. */
        closedSilently: boolean;
        /** Those that ended without an ERROR while nothing else was in flight. */
        silentClosesAlone: number;
      }
    | undefined;
  resolve!: (after?: Promise<void>) => void;
  reject!: (error: unknown) => void;
  stopListening: (() => void) | undefined;
  group: DeadlineGroup | undefined;
  slot = 0;
  previous: OutboxEntry | undefined;
  next: OutboxEntry | undefined;
  readonly #outcomes: Outcomes;

  constructor(outcomes: Outcomes, outgoing: Outgoing, options: EntryOptions) {
    this.#outcomes = outcomes;
    this.outgoing = outgoing;
    this.options = options;
    this.bytes = ENTRY_OVERHEAD + outgoing.size + textLength(options.headers);
  }

  confirmed(turn?: Promise<void>): void {
    this.#outcomes.succeed(this, turn);
  }

  refused(error: StompError): void {
    this.#outcomes.fail(this, error);
  }

  unanswered(cause: StompError, lost: boolean): void {
    this.#outcomes.unanswered(this, cause, lost);
  }

  expire(timeout: number): void {
    this.#outcomes.expire(this, timeout);
  }
}

function textLength(headers: OutgoingHeaders | undefined): number {
  let length = 0;
  for (const name in headers) {
    const value = headers[name];
    if (!Array.isArray(value)) length += lineLength(name, value);
    else for (const item of value) length += lineLength(name, item);
  }
  return length;
}

function lineLength(name: string, value: unknown): number {
  return name.length + (typeof value === 'string' ? value.length : 0);
}
