import { bufferFull } from '../../actors/sender-handle.js';
import { causedBy, StompError } from '../../protocol/errors.js';
import type { OutgoingFrame } from '../../protocol/frame.js';
import { invalidOption } from '../../protocol/invalid-option.js';
import { Chain, type Linked } from '../../support/chain.js';
import type { FullClock } from '../../support/clock.js';
import { abortReason } from '../../support/globals.js';
import { ignore } from '../../support/guarded.js';
import { flag, type Rules } from '../../support/option-rules.js';
import { PendingWork } from '../../support/pending-work.js';
import { WAIT_RULES, Wait, type WaitOptions } from '../../support/wait.js';
import type { Connection } from '../connecting/connection.js';
import type { MessageOptions } from './send-frame.js';

/** How a frame gets to the broker. `timeout` covers time offline too, and defaults to `receiptTimeout`. */
export interface SendOptions extends WaitOptions {
  /** Wait for the broker's receipt. Default: yes, wherever the broker gives receipts. */
  confirm?: boolean;
  /** If the connection ends before the receipt, send it again: at least once, in order. Default `false`. */
  resend?: boolean;
}

export const SEND_RULES: Rules<SendOptions> = { ...WAIT_RULES, confirm: flag, resend: flag };

/** A frame is made when it is written, because the next connection may be to another kind of broker. */
type MakeFrame = (connection: Connection, options: Options) => OutgoingFrame;

/** What tells who gets a frame, and so whether it can have a receipt. */
interface Target {
  readonly command: string;
  readonly destination: unknown;
}

type Options = SendOptions & MessageOptions;

interface Entry extends Linked<Entry> {
  readonly makeFrame: MakeFrame;
  readonly options: Options;
  readonly bytes: number;
  readonly wait: Wait;
  written: boolean;
  inFlight: boolean;
  removed: boolean;
  receipt?: string;
  /** Connections that ended, perhaps because of it, while it was in flight. */
  failedConnections: number;
  /** Whether the last of those ended without an ERROR. */
  closedSilently: boolean;
  /** Those that ended without an ERROR while nothing else was in flight. */
  silentClosesAlone: number;
}

/** Stands for an entry's headers and bookkeeping, so that empty messages are bounded too. */
const ENTRY_OVERHEAD = 256;
/** After this many failed connections an entry is sent alone, to learn whether it is what ends connections. */
const SUSPECT = 2;
/** A cut link looks like a silent refusal, so one is not enough. */
const SILENT_CLOSES = 2;
const WRITTEN = Promise.resolve();
const LEND = { copy: false };

/** Keeps what is sent in order, from the call to the receipt, across connections. */
export class Outbox {
  /** The size of all that is waiting or unconfirmed. */
  bytes = 0;
  readonly busy = new PendingWork();
  readonly #clock: FullClock;
  readonly #limit: number;
  readonly #timeout: number;
  readonly #inFlight = new Chain<Entry>();
  #waiting = new Set<Entry>();
  #connection: Connection | undefined;
  #suspect: Entry | undefined;
  #pumping = false;
  /** Whether the connection has answered a round trip, and so is not about to fail by itself. */
  #proven = false;
  #refusal: StompError | undefined;
  #final: StompError | undefined;

  constructor(clock: FullClock, limit: number, timeout: number) {
    this.#clock = clock;
    this.#limit = limit;
    this.#timeout = timeout;
  }

  send(target: Target, makeFrame: MakeFrame, size: number, options: Options): Promise<void> {
    if (this.#refusal) throw this.#refusal;
    if (options.resend && options.confirm === false) throw invalidOption('resend', 'needs confirms');
    const connection =
      this.#waiting.size === 0 && !this.#suspect && this.#connection?.usable ? this.#connection : undefined;

    // With nothing to cut the wait short, the body can be lent and no entry is needed.
    if (
      connection &&
      !wantsReceipt(connection, target, options) &&
      !options.signal &&
      options.timeout === undefined
    ) {
      return connection.write([makeFrame(connection, options)], LEND) ? WRITTEN : leftProcess(connection);
    }
    const direct = connection && !overLimit(connection, size, options);
    return this.#admit(makeFrame, size, options, direct ? connection : undefined);
  }

  /** Writes to `connection` if there is one, and otherwise queues. */
  #admit(makeFrame: MakeFrame, size: number, options: Options, connection?: Connection): Promise<void> {
    if (this.bytes >= this.#limit) throw bufferFull();
    const { timeout = this.#timeout, signal } = options;
    const wait = new Wait(this.#clock, { timeout, signal }, (aborted) =>
      this.#giveUp(entry, timeout, aborted),
    );
    // The frame may be made much later, and callers reuse one options object for many calls.
    const kept =
      connection && !options.resend
        ? options
        : { ...options, headers: options.headers && { ...options.headers } };
    const entry: Entry = {
      makeFrame,
      options: kept,
      bytes: size + ENTRY_OVERHEAD,
      wait,
      written: false,
      inFlight: false,
      removed: false,
      receipt: undefined,
      failedConnections: 0,
      closedSilently: false,
      silentClosesAlone: 0,
      previous: undefined,
      next: undefined,
    };
    this.bytes += entry.bytes;
    this.busy.enter();
    if (connection) {
      this.#write(entry, connection);
    } else {
      this.#waiting.add(entry);
      this.#pump();
    }
    return wait.promise;
  }

  /** Call when a connection can take frames: at first, and again after an ERROR that it has survived. */
  attach(connection: Connection): void {
    if (connection !== this.#connection) this.#pumping = this.#proven = false;
    this.#connection = connection;
    this.#pump();
  }

  /** Call after the connection's receipts have been closed: what is still in flight is to be sent again. */
  detach(): void {
    this.#connection = this.#suspect = undefined;
    this.#waiting = new Set([...this.#inFlight, ...this.#waiting]);
    for (const entry of this.#inFlight) this.#land(entry);
    if (this.#final) this.#abandon(this.#final);
  }

  /** Refuses new frames. Those that were accepted still go. */
  seal(refusal: StompError): void {
    this.#refusal ??= refusal;
  }

  /** No other connection will come. What cannot go on this one fails. */
  expectNoReconnect(cause: StompError, online: boolean): void {
    this.#final = cause;
    if (!online) this.#abandon(cause);
  }

  #abandon(cause: StompError): void {
    this.seal(cause);
    for (const entry of this.#waiting) this.#fail(entry, entry.written ? unconfirmed(cause) : cause);
  }

  /** Writes what waited, as fast as the connection takes it. */
  #pump(): void {
    const connection = this.#connection;
    if (!connection || this.#pumping) return;
    this.#pumping = true;
    for (const entry of this.#waiting) {
      const alone = entry.failedConnections >= SUSPECT || overLimit(connection, entry.bytes, entry.options);
      if (!connection.usable || this.#suspect || (alone && this.#inFlight.first)) break;
      if (alone && entry.closedSilently && !this.#proven) {
        this.#pumpAfter(connection.roundTrip().catch(ignore), true);
        return;
      }
      this.#waiting.delete(entry);
      if (alone) this.#suspect = entry;
      if (this.#write(entry, connection)) continue;
      this.#pumpAfter(connection.drained(), this.#proven);
      return;
    }
    this.#pumping = false;
  }

  async #pumpAfter(wait: Promise<void>, proven: boolean): Promise<void> {
    const connection = this.#connection;
    await wait;
    if (connection !== this.#connection) return;
    this.#proven = proven;
    this.#pumping = false;
    this.#pump();
  }

  /** Returns whether the connection has room for more. */
  #write(entry: Entry, connection: Connection): boolean {
    try {
      const frame = entry.makeFrame(connection, entry.options);
      const room = wantsReceipt(
        connection,
        { command: frame.command, destination: frame.headers?.destination },
        entry.options,
      )
        ? this.#writeConfirmed(entry, frame, connection)
        : this.#writeUnconfirmed(entry, frame, connection);
      entry.written = true;
      return room;
    } catch (error) {
      this.#fail(entry, entry.written ? unconfirmed(error) : error);
      return true;
    }
  }

  #writeConfirmed(entry: Entry, frame: OutgoingFrame, connection: Connection): boolean {
    const { id, room } = connection.ask({
      frame,
      confirmed: () => this.#succeed(entry),
      refused: (error) => this.#fail(entry, error),
      unanswered: (cause, lost) => this.#unanswered(entry, connection, cause, lost),
    });
    entry.receipt = id;
    entry.inFlight = true;
    this.#inFlight.add(entry);
    return room;
  }

  /** Leaves the entry in flight, to be sent again, unless it must fail. */
  #unanswered(entry: Entry, connection: Connection, cause: StompError, lost: boolean): void {
    entry.receipt = undefined;
    const silentClose = lost ? connection.silentClose : undefined;
    const suspected = lost && (!!silentClose || connection.receipts.unexplained);
    const alone = suspected && entry === this.#suspect;
    if (suspected) entry.failedConnections++;
    if (alone) connection.endedByUs = true;
    entry.closedSilently = !!silentClose;
    const guilty = alone && (!silentClose || ++entry.silentClosesAlone >= SILENT_CLOSES);
    if (lost && entry.options.resend && !guilty) return;
    const hint = `the broker may have closed without an ERROR over ${silentClose}`;
    this.#fail(entry, unconfirmed(silentClose ? causedBy('CONNECTION_LOST', hint, cause) : cause));
  }

  #writeUnconfirmed(entry: Entry, frame: OutgoingFrame, connection: Connection): boolean {
    const room = connection.write([frame]);
    (room ? WRITTEN : leftProcess(connection)).then(
      () => this.#succeed(entry),
      (error) => this.#fail(entry, error),
    );
    return room;
  }

  #giveUp(entry: Entry, timeout: number, aborted: AbortSignal | undefined): unknown {
    if (entry.receipt) this.#connection?.receipts.withdraw(entry.receipt);
    this.#remove(entry);
    if (entry.written)
      return unconfirmed(aborted ? abortReason(aborted) : new StompError('TIMEOUT', `${timeout} ms passed`));
    return aborted
      ? abortReason(aborted)
      : new StompError('TIMEOUT', `Not sent: no connection within ${timeout} ms`);
  }

  #succeed(entry: Entry): void {
    entry.wait.resolve();
    this.#remove(entry);
  }

  #fail(entry: Entry, error: unknown): void {
    entry.wait.reject(error);
    this.#remove(entry);
  }

  #land(entry: Entry): void {
    entry.inFlight = false;
    this.#inFlight.remove(entry);
  }

  #remove(entry: Entry): void {
    if (entry.removed) return;
    entry.removed = true;
    if (entry.inFlight) this.#land(entry);
    else this.#waiting.delete(entry);
    if (entry === this.#suspect) this.#suspect = undefined;
    this.bytes -= entry.bytes;
    this.busy.leave();
    if (this.#waiting.size > 0) this.#pump();
  }
}

function wantsReceipt(
  connection: Connection,
  { command, destination }: Target,
  { confirm, resend }: SendOptions,
): boolean {
  if (confirm === false) return false;
  const dialect = connection.dialectFor(command, destination);
  if (confirm || resend) connection.require('confirms', dialect);
  return dialect.reliable;
}

/** A frame that is likely to end the connection goes alone from the start, so that it takes no other with it. */
function overLimit({ dialect }: Connection, size: number, { headers }: Options): boolean {
  return dialect.errors.silentClose?.likely?.(size, headers) === true;
}

async function leftProcess(connection: Connection): Promise<void> {
  if (!(await connection.flushed()))
    throw unconfirmed(new StompError('CONNECTION_LOST', 'the connection ended'));
}

function unconfirmed(cause: unknown): StompError {
  return causedBy('OUTCOME_UNKNOWN', 'Sent but not confirmed, so the broker may or may not have it', cause);
}
