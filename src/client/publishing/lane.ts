// The sends that go over one connection, and over its successors. They are written in order, and stay in flight
// until their receipt.
//
// When the connection ends, a send in flight fails with OUTCOME_UNKNOWN. With `resend` it goes back to the front
// of the queue instead, and is written again on the next connection.
//
// A resent frame may itself be what ends each connection. An end is unexplained if its ERROR names no frame, or if it
// has no ERROR and this broker is known to refuse frames by just closing. After two such ends the send is put on trial:
// it is written with nothing else in flight. It fails if it then ends one more connection with an ERROR, or two
// without, and the rest go on. Any other cut link costs it nothing but time.

import { StompError } from '../../protocol/errors.js';
import { Chain } from '../../support/chain.js';
import { ignore } from '../../support/guarded.js';
import type { Connection } from '../connecting/connection.js';
import { type Blame, type Ending, lostInFlight, mayHaveCaused } from '../connecting/ending.js';
import {
  type EntryOptions,
  type OutboxEntry,
  type Outgoing,
  type SendOptions,
  unconfirmed,
} from './outbox-entry.js';
import { SendFailure } from './send-failure.js';

/** A send is put on trial after this many unexplained ends. */
const ENDS_BEFORE_TRIAL = 2;
/** A cut link looks like a silent refusal, so a send must lose this many trials if there is no ERROR. */
const SILENT_TRIALS = 2;

/** What differs between the first connection and the second. */
interface LaneRules {
  /** Asked before each write from the queue. Returns whether it has taken the entry away, or has held the connection. */
  divert?(entry: OutboxEntry, connection: Connection): boolean;
  /** Whether sends to these two destinations must not be in flight together. */
  keepsApart?(one: string, other: string): boolean;
}

export class Lane {
  readonly #rules: LaneRules;
  readonly #inFlight = new Chain<OutboxEntry>();
  #waiting = new Set<OutboxEntry>();
  #connection: Connection | undefined;
  #onTrial: OutboxEntry | undefined;
  /** Whether the queue is being written, or waits for room or for a round trip. */
  #pumping = false;
  /** Whether the connection has answered a round trip, and so is not about to fail by itself. */
  #linkChecked = false;

  constructor(rules: LaneRules) {
    this.#rules = rules;
  }

  get waiting(): OutboxEntry[] {
    return [...this.#waiting];
  }

  hasInFlight(destination: string): boolean {
    for (const entry of this.#inFlight) if (entry.destination === destination) return true;
    return false;
  }

  /** The connection, if a new send may be written to it right now. */
  get free(): Connection | undefined {
    return this.#waiting.size === 0 && !this.#onTrial && this.#connection?.usable
      ? this.#connection
      : undefined;
  }

  add(entry: OutboxEntry): void {
    entry.place = 'waiting';
    this.#waiting.add(entry);
    this.#pump();
  }

  /** Queues entries ahead of all that wait. */
  putFirst(entries: readonly OutboxEntry[]): void {
    for (const entry of entries) entry.place = 'waiting';
    this.#waiting = new Set([...entries, ...this.#waiting]);
    this.#pump();
  }

  /** Lets all other destinations go ahead of these. */
  putLast(destinations: readonly string[]): void {
    for (const entry of this.waiting)
      if (destinations.includes(entry.destination) && this.#waiting.delete(entry)) this.#waiting.add(entry);
  }

  /** Takes out an entry that has its outcome, or goes to another lane. */
  remove(entry: OutboxEntry): void {
    if (entry.place === 'inFlight') this.#inFlight.remove(entry);
    else if (entry.place === 'waiting') this.#waiting.delete(entry);
    if (entry.receipt) this.#connection?.forgetSend(entry.receipt, entry.destination);
    if (entry === this.#onTrial) this.#onTrial = undefined;
    if (this.#waiting.size > 0) this.#pump();
  }

  /** Call when a connection can take frames: at first, and again after each hold. */
  attach(connection: Connection): void {
    if (connection !== this.#connection) this.#pumping = this.#linkChecked = false;
    this.#connection = connection;
    this.#pump();
  }

  /** Decides the fate of each send in flight. Returns whether the connection ended under one that was on trial. */
  detach(ending: Ending): boolean {
    const { blame } = ending;
    const onTrial =
      this.#onTrial?.frame && mayHaveCaused(this.#onTrial.frame, blame) ? this.#onTrial : undefined;
    const wasAlone = !this.#inFlight.first?.next;
    this.#connection = this.#onTrial = undefined;
    const failure = lostInFlight(ending);
    for (const entry of this.#inFlight) {
      const suspect = mayHaveCaused(entry.frame, blame);
      if (suspect) noteEnd(entry, blame, entry === onTrial);
      const lostTrial =
        entry === onTrial && (blame.kind === 'unnamed' || entry.silentTrials >= SILENT_TRIALS);
      if (!entry.written || (entry.resend && !lostTrial)) continue;
      if (entry.nameOnSecond)
        entry.fail(new SendFailure(suspect && wasAlone ? 'suspect' : 'bystander', unconfirmed(failure)));
      // The caller asked for no confirm, so only an ERROR is a reason to fail a send that has left.
      else if (entry.watched && ending.outcome.error?.code !== 'BROKER_ERROR') entry.succeed();
      else entry.giveUp(failure);
    }
    const again = [...this.#inFlight];
    for (const entry of again) this.#inFlight.remove(entry);
    this.putFirst(again);
    return !!onTrial;
  }

  failWaiting(cause: StompError): void {
    for (const entry of this.#waiting) entry.giveUp(cause);
  }

  /** Returns whether the connection has room for more. */
  write(entry: OutboxEntry, connection: Connection): boolean {
    try {
      entry.makeFrame(connection);
      const room =
        entry.watched || wantsReceipt(connection, entry.outgoing, entry.options)
          ? this.#writeConfirmed(entry, connection)
          : writeUnconfirmed(entry, connection);
      entry.written = true;
      return room;
    } catch (error) {
      entry.giveUp(error);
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

  /** Writes what waits, as fast as the connection takes it. */
  #pump(): void {
    const connection = this.#connection;
    if (!connection || this.#pumping) return;
    this.#pumping = true;
    for (const entry of this.#waiting) {
      if (!connection.usable || this.#onTrial) break;
      const ahead = this.#inFlight.first;
      const overLimit = isOverLimit(connection, entry.outgoing, entry.options);
      const needsTrial = overLimit || entry.unexplainedEnds >= ENDS_BEFORE_TRIAL;
      // Only a send that awaits a receipt can be blamed for a close.
      if (overLimit && entry.options.confirm === false)
        entry.watched = connection.dialectFor('SEND', entry.destination).reliable;
      if (ahead && (needsTrial || this.#rules.keepsApart?.(ahead.destination, entry.destination))) break;
      if (needsTrial && entry.lastEndWasSilent && !this.#linkChecked) {
        // Check the link first, so that a bad link is not blamed on this send.
        this.#linkChecked = true;
        this.#pumpAfter(connection.exchanges.roundTrip().catch(ignore));
        return;
      }
      if (this.#rules.divert?.(entry, connection)) continue;
      this.#waiting.delete(entry);
      entry.place = 'outside';
      if (needsTrial) this.#onTrial = entry;
      if (this.write(entry, connection)) continue;
      this.#pumpAfter(connection.drained());
      return;
    }
    this.#pumping = false;
  }

  async #pumpAfter(wait: Promise<void>): Promise<void> {
    const connection = this.#connection;
    await wait;
    if (connection !== this.#connection) return;
    this.#pumping = false;
    this.#pump();
  }
}

function noteEnd(entry: OutboxEntry, blame: Blame, wasOnTrial: boolean): void {
  entry.lastEndWasSilent = blame.kind === 'silent';
  entry.unexplainedEnds++;
  if (wasOnTrial && entry.lastEndWasSilent) entry.silentTrials++;
}

function writeUnconfirmed(entry: OutboxEntry, connection: Connection): boolean {
  const room = connection.write([entry.frame]);
  (room ? Promise.resolve() : leftProcess(connection)).then(
    () => entry.succeed(),
    (error) => entry.fail(error),
  );
  return room;
}

export async function leftProcess(connection: Connection): Promise<void> {
  if (!(await connection.flushed()))
    throw unconfirmed(new StompError('CONNECTION_LOST', 'the connection ended'));
}

export function wantsReceipt(
  connection: Connection,
  { command, destination }: Outgoing,
  { confirm, resend }: SendOptions,
): boolean {
  if (confirm === false) return false;
  const dialect = connection.dialectFor(command, destination);
  if (confirm || resend) connection.require('confirms', dialect);
  return dialect.reliable;
}

/** A frame that is over a broker's stock limits is on trial from the start, so that it takes no other with it. */
export function isOverLimit({ dialect }: Connection, { size }: Outgoing, { headers }: EntryOptions): boolean {
  return dialect.errors.silentClose?.likely?.(size, headers) === true;
}
