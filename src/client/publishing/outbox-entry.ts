import { causedBy, StompError } from '../../protocol/errors.js';
import {
  copyOf,
  type OutgoingFrame,
  type OutgoingHeaders,
  type WritableHeaders,
} from '../../protocol/frame.js';
import type { Linked } from '../../support/chain.js';
import { flag, type Rules } from '../../support/option-rules.js';
import { WAIT_RULES, type WaitOptions } from '../../support/wait.js';
import type { Connection } from '../connecting/connection.js';
import type { Pending } from '../connecting/receipts.js';
import { SendFailure } from './send-failure.js';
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
  readonly destination: string;
  /** The length of the body. */
  readonly size: number;
  /** It was given to `send()`, and is written as it is. */
  readonly raw?: boolean;
  /** It is a copy of a received message, or a reply to one. */
  readonly answersMessage?: boolean;
  /** Whether it is resent on the second connection, where it may be lost to another's refusal while its message stays. */
  readonly resendsOnSecond?: boolean;
  /** For a request: it was refused in a way that the client can mend, and is to be made anew on the next connection. */
  readonly unsent?: () => void;
  /** A new frame each time that it is written, because the next connection may be to another kind of broker. */
  frame(connection: Connection, options: EntryOptions): OutgoingFrame;
}

/** The outbox, as its entries see it. */
export interface Keeper {
  /** Called once, when the entry has its outcome. */
  release(entry: OutboxEntry): void;
  /** Whether a refused entry would be written differently now. */
  canMend(entry: OutboxEntry): boolean;
}

/** About the heap that a pending send takes beside its body and header text. The benchmark shows how near it is. */
const ENTRY_OVERHEAD = 1088;

const NO_OPTIONS = {};

/** One send, from the call to its outcome. There may be very many, so it has methods and no closures. */
export class OutboxEntry implements Pending, Linked<OutboxEntry> {
  readonly outgoing: Outgoing;
  /** About the memory that it takes up. */
  readonly bytes: number;
  options: EntryOptions;
  readonly outcome: Promise<void>;
  place: 'outside' | 'waiting' | 'inFlight' | 'done' = 'outside';
  /** Whether the broker may have it. */
  written = false;
  wasConfirmed = false;
  /** `Users.reconnects` as it was at the call, which tells which user made it. */
  reconnects = 0;
  /** Whether it goes again if the connection ends under it. */
  resend: boolean;
  /** The caller wants no confirm, but the client wants to know whether it is refused. */
  watched = false;
  mayMove = true;
  /** Set while it is on the second connection. */
  nameOnSecond: string | undefined;
  frame!: OutgoingFrame;
  /** The names of the queue arguments that the client has added to `frame`. */
  learnt: readonly string[] | undefined;
  /** Set while it awaits a receipt. */
  receipt: string | undefined;
  /** The connections that ended while it was in flight, with nothing to explain that. */
  unexplainedEnds = 0;
  /** Those that ended without an ERROR while it was on trial. */
  silentTrials = 0;
  lastEndWasSilent = false;
  stopListening: (() => void) | undefined;
  /** The timer of its `timeout`. */
  timer: unknown;
  previous: OutboxEntry | undefined;
  next: OutboxEntry | undefined;
  readonly #keeper: Keeper;
  /** Whether `frame` is to be written again as it is, and not made anew. */
  #frameIsFinal = false;
  #resolve!: () => void;
  #reject!: (error: unknown) => void;

  constructor(outgoing: Outgoing, options: EntryOptions, keeper: Keeper) {
    this.outgoing = outgoing;
    this.options = options;
    this.bytes = ENTRY_OVERHEAD + outgoing.size + textLength(options.headers);
    this.resend = !!options.resend;
    this.#keeper = keeper;
    this.outcome = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
  }

  get destination(): string {
    return this.outgoing.destination;
  }

  /** Makes `frame`, for this connection. */
  makeFrame(connection: Connection): OutgoingFrame {
    if (this.#frameIsFinal) {
      this.frame = copyOf(this.frame);
      const headers = this.frame.headers as WritableHeaders;
      headers.destination = this.nameOnSecond ?? this.destination;
      for (const name of this.learnt ?? []) delete headers[name];
    } else this.frame = this.outgoing.frame(connection, this.options);
    if (!this.outgoing.raw || this.nameOnSecond) this.learnt = connection.addQueueArguments(this.frame);
    return this.frame;
  }

  /** Lets go of options that are still the caller's to change, once the frame is made. */
  forgetOptions(): void {
    this.options = NO_OPTIONS;
    this.#frameIsFinal = true;
  }

  moveToSecond(): void {
    this.#frameIsFinal = true;
    // Without a receipt, it could be lost with the second connection, and nobody would know.
    this.watched = true;
    this.resend ||= !!this.outgoing.resendsOnSecond;
  }

  stayOnFirst(): void {
    this.mayMove = false;
    this.resend = !!this.options.resend;
  }

  confirmed(): void {
    this.receipt = undefined;
    this.wasConfirmed = true;
    this.succeed();
  }

  /** One that can be mended stays in flight. The refusal ends the connection, and it then goes again as if unwritten. */
  refused(error: StompError): void {
    this.receipt = undefined;
    if (!this.#keeper.canMend(this)) {
      this.fail(error);
      return;
    }
    this.written = false;
    if (!this.nameOnSecond) this.outgoing.unsent?.();
  }

  /** If the connection is lost, its lane decides whether it goes again. */
  unanswered(cause: StompError, lost: boolean): void {
    this.receipt = undefined;
    if (!lost) this.giveUp(cause);
  }

  expire(timeout: number): void {
    const problem = this.written ? 'no receipt' : 'Not sent: no connection';
    const error = new StompError('TIMEOUT', `${problem} within ${timeout} ms`);
    // On the second connection, it has waited behind the refusals of other sends.
    this.giveUp(this.nameOnSecond && !this.written ? new SendFailure('bystander', error) : error);
  }

  /** Fails with the reason, or with `OUTCOME_UNKNOWN` if the broker may have it. */
  giveUp(reason: unknown): void {
    this.fail(this.written ? unconfirmed(reason) : reason);
  }

  succeed(): void {
    this.#resolve();
    this.#finish();
  }

  fail(error: unknown): void {
    this.#reject(error);
    this.#finish();
  }

  #finish(): void {
    if (this.place === 'done') return;
    this.#keeper.release(this);
    this.place = 'done';
  }
}

export function unconfirmed(cause: unknown): StompError {
  return causedBy('OUTCOME_UNKNOWN', 'Sent but not confirmed, so the broker may or may not have it', cause);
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
