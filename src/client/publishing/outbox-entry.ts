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
import { SendFailure } from '../connecting/send-failure.js';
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

export interface Outgoing {
  /**
   * `command` and `destination` decide whether the broker or a Spring application gets the frame, and so
   * whether it can have a receipt.
   */
  readonly command: string;
  readonly destination: string;
  /** The length of the body. */
  readonly size: number;
  /** Whether the user passed the frame to `send()`. The first connection writes such a frame unchanged. */
  readonly raw?: boolean;
  /** Whether this is a copy of a received message, such as a dead letter, or a reply to one. */
  readonly answersMessage?: boolean;
  /**
   * Whether to resend it if the second connection closes before its receipt. Another send may have caused the
   * close, and the message that this one answers came on the first connection, so it is not redelivered.
   */
  readonly resendsOnSecond?: boolean;
  /**
   * For a request. Called when RabbitMQ has refused the SEND because of a queue argument that the client has
   * now learnt. The frame will be built again on the next connection.
   */
  readonly unsent?: () => void;
  /** Builds the frame. A resend may build it again, as the next connection may be to another broker. */
  frame(connection: Connection, options: EntryOptions): OutgoingFrame;
}

/** The outbox, as its entries see it. */
export interface Keeper {
  /** Called once, when the entry has succeeded or failed. */
  release(entry: OutboxEntry): void;
  /** Whether a refused entry can be sent again with queue arguments that the client has learnt since. */
  canResendWithArguments(entry: OutboxEntry): boolean;
}

/**
 * The approximate heap bytes that a pending send takes, apart from its body and header text. The benchmark
 * shows how accurate this is.
 */
const ENTRY_OVERHEAD = 1088;

const NO_OPTIONS = {};

/** One send, from the call to its outcome. There may be very many, so it has methods and no closures. */
export class OutboxEntry implements Pending, Linked<OutboxEntry> {
  readonly outgoing: Outgoing;
  /** The approximate memory that this send takes up. */
  readonly bytes: number;
  options: EntryOptions;
  /** False if the caller gave `confirm: false`. The client may still ask for a receipt: see `forceReceipt`. */
  readonly callerWantsConfirm: boolean;
  readonly outcome: Promise<void>;
  place: 'outside' | 'waiting' | 'inFlight' | 'done' = 'outside';
  /** How often the frame has been written, not counting the writes that the broker is known to have refused. */
  writes = 0;
  wasConfirmed = false;
  /** The value of `Users.reconnects` when the send was made. It tells which signed-in user made the send. */
  reconnects = 0;
  /** Whether to write it again if the connection ends before its receipt. */
  resend: boolean;
  /** Ask for a receipt even with `confirm: false`, because the client needs to know the outcome. */
  forceReceipt = false;
  mayMove = true;
  /** The destination name to use on the second connection. Set only while the send is assigned there. */
  nameOnSecond: string | undefined;
  frame!: OutgoingFrame;
  /** The names of the queue arguments that the client has added to `frame`. */
  learnt: readonly string[] | undefined;
  /** Set while it awaits a receipt. */
  receipt: string | undefined;
  /** How many connections ended for an unexplained reason while this send was in flight (see `lane.ts`). */
  unexplainedEnds = 0;
  /** How many of those closed without an ERROR while this send was isolated. */
  isolatedSilentCloses = 0;
  lastEndWasSilent = false;
  stopListening: (() => void) | undefined;
  /** The timer of its `timeout`. */
  timer: unknown;
  previous: OutboxEntry | undefined;
  next: OutboxEntry | undefined;
  readonly #keeper: Keeper;
  /** Whether later writes reuse `frame`, updating only its destination and queue arguments. */
  #frameIsFinal = false;
  #resolve!: () => void;
  #reject!: (error: unknown) => void;

  constructor(outgoing: Outgoing, options: EntryOptions, keeper: Keeper) {
    this.outgoing = outgoing;
    this.options = options;
    this.callerWantsConfirm = options.confirm !== false;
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

  /** Whether the broker may have the message. */
  get written(): boolean {
    return this.writes > 0;
  }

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

  /** Drops the options once the frame is built. They were not copied, so the caller may still change them. */
  forgetOptions(): void {
    this.options = NO_OPTIONS;
    this.#frameIsFinal = true;
  }

  moveToSecond(): void {
    this.#frameIsFinal = true;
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

  /**
   * If RabbitMQ named a queue argument that the client can now supply, the send stays in flight, and this
   * write is not counted. The refusal ends the connection, and the lane then writes the send on the next one,
   * with that argument. Any other refusal fails the send.
   */
  refused(error: StompError): void {
    this.receipt = undefined;
    if (!this.#keeper.canResendWithArguments(this)) {
      this.fail(error);
      return;
    }
    this.writes--;
    if (!this.nameOnSecond) this.outgoing.unsent?.();
  }

  /** If the connection was lost, `Lane.detach()` decides whether the send fails or is written again. */
  unanswered(cause: StompError, lost: boolean): void {
    this.receipt = undefined;
    if (!lost) this.giveUp(cause);
  }

  expire(timeout: number): void {
    const problem = this.written ? 'no receipt' : 'Not sent: no connection';
    const error = new StompError('TIMEOUT', `${problem} within ${timeout} ms`);
    // A send that times out unwritten on the second connection was held up by other sends' refusals.
    this.giveUp(this.nameOnSecond && !this.written ? new SendFailure('bystander', error) : error);
  }

  /** Fails with `reason`, or with `OUTCOME_UNKNOWN` if the broker may have received the frame. */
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
