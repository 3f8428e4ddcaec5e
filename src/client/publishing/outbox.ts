import { bufferFull } from '../../actors/sender-handle.js';
import { causedBy, StompError } from '../../protocol/errors.js';
import { invalidOption } from '../../protocol/invalid-option.js';
import { Chain } from '../../support/chain.js';
import type { FullClock } from '../../support/clock.js';
import { Deadlines } from '../../support/deadlines.js';
import { abortReason, throwIfAborted } from '../../support/globals.js';
import { ignore } from '../../support/guarded.js';
import { PendingWork } from '../../support/pending-work.js';
import { onAbort } from '../../support/wait.js';
import type { Connection } from '../connecting/connection.js';
import {
  type EntryOptions,
  OutboxEntry,
  type Outcomes,
  type Outgoing,
  type SendOptions,
} from './outbox-entry.js';

/** A send counts against `buffers.outbound` as its body and this, so that empty ones are bounded too. */
const CHARGE_PER_SEND = 256;

/** After this many failed connections an entry is sent alone, to learn whether it is what ends connections. */
const SUSPECT = 2;
/** A cut link looks like a silent refusal, so one is not enough. */
const SILENT_CLOSES = 2;
const WRITTEN = Promise.resolve();
const LEND = { copy: false };
const NO_OPTIONS = {};

/** Keeps what is sent in order, from the call to the receipt, across connections. */
export class Outbox {
  /** About the memory of all that is waiting or unconfirmed. */
  bytes = 0;
  readonly busy = new PendingWork();
  readonly #deadlines: Deadlines;
  readonly #limit: number;
  readonly #timeout: number;
  readonly #inFlight = new Chain<OutboxEntry>();
  #charged = 0;
  #waiting = new Set<OutboxEntry>();
  #connection: Connection | undefined;
  #suspect: OutboxEntry | undefined;
  #pumping = false;
  /** Whether the connection has answered a round trip, and so is not about to fail by itself. */
  #proven = false;
  #refusal: StompError | undefined;
  #final: StompError | undefined;
  readonly #outcomes: Outcomes = {
    succeed: (entry, turn) => this.#succeed(entry, turn),
    fail: (entry, error) => this.#fail(entry, error),
    unanswered: (entry, cause, lost) => this.#unanswered(entry, cause, lost),
    expire: (entry, timeout) =>
      this.#giveUp(
        entry,
        new StompError(
          'TIMEOUT',
          entry.written ? `no receipt within ${timeout} ms` : `Not sent: no connection within ${timeout} ms`,
        ),
      ),
  };

  constructor(clock: FullClock, limit: number, timeout: number) {
    this.#deadlines = new Deadlines(clock);
    this.#limit = limit;
    this.#timeout = timeout;
  }

  send(outgoing: Outgoing, options: EntryOptions): Promise<void> {
    if (this.#refusal) throw this.#refusal;
    if (options.resend && options.confirm === false)
      throw invalidOption('resend', 'cannot be combined with "confirm: false"');
    const connection =
      this.#waiting.size === 0 && !this.#suspect && this.#connection?.usable ? this.#connection : undefined;

    // With nothing to cut the wait short, the body can be lent and no entry is needed.
    if (
      connection &&
      !wantsReceipt(connection, outgoing, options) &&
      !options.signal &&
      options.timeout === undefined
    ) {
      return connection.write([outgoing.frame(connection, options)], LEND)
        ? WRITTEN
        : leftProcess(connection);
    }
    const direct = connection && !overLimit(connection, outgoing.size, options);
    return this.#admit(outgoing, options, direct ? connection : undefined);
  }

  /** Writes to `connection` if there is one, and otherwise queues. */
  #admit(outgoing: Outgoing, options: EntryOptions, connection?: Connection): Promise<void> {
    if (this.#charged >= this.#limit) throw bufferFull();
    const { timeout = this.#timeout, signal } = options;
    throwIfAborted(signal);
    const writtenOnce = connection && !options.resend;
    // The frame may be made much later, and callers reuse one options object for many calls.
    const entry = new OutboxEntry(this.#outcomes, outgoing, writtenOnce ? options : snapshot(options));
    const outcome = new Promise<void>((resolve, reject) => {
      entry.resolve = resolve;
      entry.reject = reject;
    });
    this.#deadlines.add(entry, timeout);
    if (signal) entry.stopListening = onAbort(signal, () => this.#giveUp(entry, abortReason(signal)));
    this.bytes += entry.bytes;
    this.#charged += outgoing.size + CHARGE_PER_SEND;
    this.busy.enter();
    if (connection) {
      this.#write(entry, connection);
      if (writtenOnce) entry.options = NO_OPTIONS;
    } else {
      entry.place = 'waiting';
      this.#waiting.add(entry);
      this.#pump();
    }
    return outcome;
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
    for (const entry of this.#inFlight) {
      this.#inFlight.remove(entry);
      entry.place = 'waiting';
    }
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
      const { suspicion, outgoing, options } = entry;
      const alone =
        (suspicion?.failedConnections ?? 0) >= SUSPECT || overLimit(connection, outgoing.size, options);
      if (!connection.usable || this.#suspect || (alone && this.#inFlight.first)) break;
      if (alone && suspicion?.closedSilently && !this.#proven) {
        this.#pumpAfter(connection.exchanges.roundTrip().catch(ignore), true);
        return;
      }
      this.#waiting.delete(entry);
      entry.place = 'outside';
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
  #write(entry: OutboxEntry, connection: Connection): boolean {
    try {
      const { outgoing, options } = entry;
      entry.frame = outgoing.frame(connection, options);
      const room = wantsReceipt(connection, outgoing, options)
        ? this.#writeConfirmed(entry, connection)
        : this.#writeUnconfirmed(entry, connection);
      entry.written = true;
      return room;
    } catch (error) {
      this.#fail(entry, entry.written ? unconfirmed(error) : error);
      return true;
    }
  }

  #writeConfirmed(entry: OutboxEntry, connection: Connection): boolean {
    const { id, room } = connection.exchanges.ask(entry);
    entry.receipt = id;
    entry.place = 'inFlight';
    this.#inFlight.add(entry);
    return room;
  }

  /** Leaves the entry in flight, to be sent again, unless it must fail. */
  #unanswered(entry: OutboxEntry, cause: StompError, lost: boolean): void {
    const connection = this.#connection as Connection;
    entry.receipt = undefined;
    entry.suspicion ??= { failedConnections: 0, closedSilently: false, silentClosesAlone: 0 };
    const { suspicion } = entry;
    const silentClose = lost ? connection.silentClose : undefined;
    const suspected = lost && (!!silentClose || connection.receipts.unexplained);
    const alone = suspected && entry === this.#suspect;
    if (suspected) suspicion.failedConnections++;
    if (alone) connection.endedByUs = true;
    suspicion.closedSilently = !!silentClose;
    const guilty = alone && (!silentClose || ++suspicion.silentClosesAlone >= SILENT_CLOSES);
    if (lost && entry.options.resend && !guilty) return;
    const hint = `the broker closed the connection without an ERROR, perhaps because of ${silentClose}`;
    this.#fail(entry, unconfirmed(silentClose ? causedBy('CONNECTION_LOST', hint, cause) : cause));
  }

  #writeUnconfirmed(entry: OutboxEntry, connection: Connection): boolean {
    const room = connection.write([entry.frame]);
    (room ? WRITTEN : leftProcess(connection)).then(
      () => this.#succeed(entry),
      (error) => this.#fail(entry, error),
    );
    return room;
  }

  #giveUp(entry: OutboxEntry, reason: unknown): void {
    if (entry.receipt) this.#connection?.receipts.withdraw(entry.receipt);
    this.#fail(entry, entry.written ? unconfirmed(reason) : reason);
  }

  #succeed(entry: OutboxEntry, turn?: Promise<void>): void {
    entry.resolve(turn);
    this.#remove(entry);
  }

  #fail(entry: OutboxEntry, error: unknown): void {
    entry.reject(error);
    this.#remove(entry);
  }

  #remove(entry: OutboxEntry): void {
    if (entry.place === 'removed') return;
    if (entry.place === 'inFlight') this.#inFlight.remove(entry);
    else if (entry.place === 'waiting') this.#waiting.delete(entry);
    entry.place = 'removed';
    this.#deadlines.remove(entry);
    entry.stopListening?.();
    if (entry === this.#suspect) this.#suspect = undefined;
    this.bytes -= entry.bytes;
    this.#charged -= entry.outgoing.size + CHARGE_PER_SEND;
    this.busy.leave();
    if (this.#waiting.size > 0) this.#pump();
  }
}

function wantsReceipt(
  connection: Connection,
  { command, destination }: Outgoing,
  { confirm, resend }: SendOptions,
): boolean {
  if (confirm === false) return false;
  const dialect = connection.dialectFor(command, destination);
  if (confirm || resend) connection.require('confirms', dialect);
  return dialect.reliable;
}

/** A frame that is likely to end the connection goes alone from the start, so that it takes no other with it. */
function overLimit({ dialect }: Connection, size: number, { headers }: EntryOptions): boolean {
  return dialect.errors.silentClose?.likely?.(size, headers) === true;
}

async function leftProcess(connection: Connection): Promise<void> {
  if (!(await connection.flushed()))
    throw unconfirmed(new StompError('CONNECTION_LOST', 'the connection ended'));
}

function unconfirmed(cause: unknown): StompError {
  return causedBy('OUTCOME_UNKNOWN', 'Sent but not confirmed, so the broker may or may not have it', cause);
}

function snapshot(options: EntryOptions): EntryOptions {
  const copy = { ...options };
  if (!copy.headers) return copy;
  const headers = { ...copy.headers };
  for (const [name, value] of Object.entries(headers)) if (Array.isArray(value)) headers[name] = [...value];
  copy.headers = headers;
  return copy;
}
