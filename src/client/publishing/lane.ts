// A lane is the queue of sends for one connection, and for the connections that replace it after a reconnect.
// Sends are written in order, and each is "in flight" until its receipt arrives.
//
// When the connection ends, a send in flight fails with OUTCOME_UNKNOWN. With `resend` it goes back to the
// front of the queue instead, and is written again on the next connection.
//
// A resent frame may itself be what ends each connection. An end is "unexplained" if its ERROR names no
// frame, or if there is no ERROR and this broker is known to refuse frames by just closing. After two such
// ends the send is isolated: it is written with nothing else in flight, so that no other send can be the
// cause. The isolated send fails if one more connection then ends with an ERROR, or two end without one, and
// the sends behind it go on. Any other lost connection only delays a resent frame.

import { StompError } from '../../protocol/errors.js';
import { Chain } from '../../support/chain.js';
import { ignore } from '../../support/guarded.js';
import type { Connection } from '../connecting/connection.js';
import { type Blame, type Ending, lostInFlight, mayHaveCaused } from '../connecting/ending.js';
import { SendFailure } from '../connecting/send-failure.js';
import {
  type EntryOptions,
  type OutboxEntry,
  type Outgoing,
  type SendOptions,
  unconfirmed,
} from './outbox-entry.js';

/** A send is isolated once it has been in flight during this many unexplained ends. */
const ENDS_BEFORE_ISOLATION = 2;
/**
 * A network failure looks like a refusal without an ERROR, so an isolated send fails only after this many
 * connections have closed without one.
 */
const SILENT_CLOSES_TO_FAIL = 2;

/** What differs between the first connection and the second. */
interface LaneRules {
  /**
   * Called before a queued send is written. Returns true if the lane must not write it now, because the
   * callback has removed it from the queue or has put the connection on hold.
   */
  divert?(entry: OutboxEntry, connection: Connection): boolean;
  /** Whether sends to these two destinations must not be in flight together. */
  keepsApart?(one: string, other: string): boolean;
}

export class Lane {
  readonly #rules: LaneRules;
  readonly #inFlight = new Chain<OutboxEntry>();
  #waiting = new Set<OutboxEntry>();
  #connection: Connection | undefined;
  #isolated: OutboxEntry | undefined;
  /** Whether the queue is being written, or waits for room or for a round trip. */
  #pumping = false;
  /** Whether this connection has been tested with a round trip, to rule out a bad network. */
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
    return this.#waiting.size === 0 && !this.#isolated && this.#connection?.usable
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

  /** Moves the waiting sends for these destinations to the back of the queue. */
  putLast(destinations: readonly string[]): void {
    for (const entry of this.waiting)
      if (destinations.includes(entry.destination) && this.#waiting.delete(entry)) this.#waiting.add(entry);
  }

  /** Removes an entry that has succeeded or failed, or that is moving to another lane. */
  remove(entry: OutboxEntry): void {
    if (entry.place === 'inFlight') this.#inFlight.remove(entry);
    else if (entry.place === 'waiting') this.#waiting.delete(entry);
    if (entry.receipt) this.#connection?.forgetSend(entry.receipt, entry.destination);
    if (entry === this.#isolated) this.#isolated = undefined;
    if (this.#waiting.size > 0) this.#pump();
  }

  /** Call when a connection can take frames: when it opens, and after each `Connection.hold()`. */
  attach(connection: Connection): void {
    if (connection !== this.#connection) this.#pumping = this.#linkChecked = false;
    this.#connection = connection;
    this.#pump();
  }

  /**
   * Call when the connection has ended. Each send in flight is either settled or queued again. Returns
   * whether an isolated send may have caused the end.
   */
  detach(ending: Ending): boolean {
    const { blame } = ending;
    const isolated =
      this.#isolated?.frame && mayHaveCaused(this.#isolated.frame, blame) ? this.#isolated : undefined;
    const wasAlone = !this.#inFlight.first?.next;
    this.#connection = this.#isolated = undefined;
    const failure = lostInFlight(ending);
    for (const entry of this.#inFlight) {
      const suspect = mayHaveCaused(entry.frame, blame);
      if (suspect) noteEnd(entry, blame, entry === isolated);
      const provedAtFault =
        entry === isolated &&
        (blame.kind === 'unnamed' || entry.isolatedSilentCloses >= SILENT_CLOSES_TO_FAIL);
      if (!entry.written || (entry.resend && !provedAtFault)) continue;
      if (entry.nameOnSecond)
        entry.fail(new SendFailure(suspect && wasAlone ? 'suspect' : 'bystander', unconfirmed(failure)));
      // With `confirm: false` the caller asked for no receipt, so a written send fails only after an ERROR.
      else if (!entry.callerWantsConfirm && ending.outcome.error?.code !== 'BROKER_ERROR') entry.succeed();
      else entry.giveUp(failure);
    }
    const again = [...this.#inFlight];
    for (const entry of again) this.#inFlight.remove(entry);
    this.putFirst(again);
    return !!isolated;
  }

  failWaiting(cause: StompError): void {
    for (const entry of this.#waiting) entry.giveUp(cause);
  }

  /** Returns whether the connection has room for more. */
  write(entry: OutboxEntry, connection: Connection): boolean {
    try {
      entry.makeFrame(connection);
      const room =
        entry.forceReceipt || wantsReceipt(connection, entry.outgoing, entry.options)
          ? this.#writeConfirmed(entry, connection)
          : writeUnconfirmed(entry, connection);
      entry.writes++;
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

  /** Writes the queued sends, as fast as the connection accepts them. */
  #pump(): void {
    const connection = this.#connection;
    if (!connection || this.#pumping) return;
    this.#pumping = true;
    for (const entry of this.#waiting) {
      if (!connection.usable || this.#isolated) break;
      const ahead = this.#inFlight.first;
      const overLimit = isOverLimit(connection, entry.outgoing, entry.options);
      const needsIsolation = overLimit || entry.unexplainedEnds >= ENDS_BEFORE_ISOLATION;
      // Only a send that awaits a receipt can be blamed for a close.
      if (overLimit && !entry.callerWantsConfirm)
        entry.forceReceipt = connection.dialectFor('SEND', entry.destination).reliable;
      if (ahead && (needsIsolation || this.#rules.keepsApart?.(ahead.destination, entry.destination))) break;
      if (needsIsolation && entry.lastEndWasSilent && !this.#linkChecked) {
        // Test the connection with a round trip first, so that a bad network is not blamed on this send.
        this.#linkChecked = true;
        this.#pumpAfter(connection.exchanges.roundTrip().catch(ignore));
        return;
      }
      if (this.#rules.divert?.(entry, connection)) continue;
      this.#waiting.delete(entry);
      entry.place = 'outside';
      if (needsIsolation) this.#isolated = entry;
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

function noteEnd(entry: OutboxEntry, blame: Blame, wasIsolated: boolean): void {
  entry.lastEndWasSilent = blame.kind === 'silent';
  entry.unexplainedEnds++;
  if (wasIsolated && entry.lastEndWasSilent) entry.isolatedSilentCloses++;
}

function writeUnconfirmed(entry: OutboxEntry, connection: Connection): boolean {
  if (entry.outgoing.raw) connection.receipts.noteRawFrame(entry.frame);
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

/**
 * Whether the broker, with its default limits, would refuse this frame by closing the connection. Such a
 * frame is isolated from its first write, so that no other send is lost with it.
 */
export function isOverLimit({ dialect }: Connection, { size }: Outgoing, { headers }: EntryOptions): boolean {
  return dialect.errors.silentClose?.likely?.(size, headers) === true;
}
