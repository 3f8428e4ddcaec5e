// A lane with a connection of its own, to the same server as the first connection. It carries the sends that
// the broker is likely to refuse. It has no consumers, so no message is redelivered when the broker closes
// it. It is opened when a send needs it, and closed when it is idle.

import type { StompError } from '../../protocol/errors.js';
import { backoffDelay } from '../../support/backoff.js';
import { ignore } from '../../support/guarded.js';
import type { Connection } from '../connecting/connection.js';
import { type Ending, NO_BLAME, suspectsIn } from '../connecting/ending.js';
import type { PublishingContext } from './context.js';
import { Lane } from './lane.js';
import type { OutboxEntry } from './outbox-entry.js';
import type { Refusals } from './refusals.js';

/** The connection stays open for this many ms after its last send, in case another follows. */
const IDLE_TIME = 2000;

const CLOSED_BY_US: Ending = { outcome: { reason: 'closed' }, blame: NO_BLAME };

export class SecondConnection {
  readonly #context: PublishingContext;
  readonly #refusals: Refusals;
  readonly #unavailable: (entries: OutboxEntry[]) => void;
  readonly #lane: Lane;
  /** For each destination that has sends here: how many, and its name on this connection. */
  readonly #pending = new Map<string, { count: number; name: string }>();
  /** The second connections that are open or closing. The lane uses only `#current`. */
  readonly #connections = new Set<Connection>();
  #current: Connection | undefined;
  #first: Connection | undefined;
  /** Cancels the connection attempt, or the delay before it. */
  #cancelDial: (() => void) | undefined;
  #idleTimer: unknown;

  /** If the connection cannot be opened, `unavailable` gets back the sends that waited for it. */
  constructor(context: PublishingContext, refusals: Refusals, unavailable: (entries: OutboxEntry[]) => void) {
    this.#context = context;
    this.#refusals = refusals;
    this.#unavailable = unavailable;
    // A send that is likely to be refused goes alone, so that its refusal leaves no other send unconfirmed.
    this.#lane = new Lane({
      keepsApart: (one, other) => refusals.goesAlone(one) || refusals.goesAlone(other),
    });
  }

  /** The name under which sends to a destination are pending here, if any are. */
  nameOfPending(destination: string): string | undefined {
    return this.#pending.get(destination)?.name;
  }

  add(entry: OutboxEntry, name: string, first: Connection): void {
    const pending = this.#pending.get(entry.destination) ?? { count: 0, name };
    pending.count++;
    this.#pending.set(entry.destination, pending);
    entry.nameOnSecond = name;
    this.#context.clock.clearTimeout(this.#idleTimer);
    if (first !== this.#first) this.#switchToServerOf(first);
    this.#lane.add(entry);
    this.#dialIfNeeded();
  }

  remove(entry: OutboxEntry): void {
    const pending = this.#pending.get(entry.destination);
    if (pending && --pending.count === 0) this.#pending.delete(entry.destination);
    entry.nameOnSecond = undefined;
    this.#lane.remove(entry);
    if (this.#pending.size === 0 && this.#current)
      this.#idleTimer = this.#context.clock.setTimeout(() => this.#retire(), IDLE_TIME);
  }

  /** Call once every send has succeeded or failed. Resolves when the written frames have been flushed. */
  async close(): Promise<void> {
    await this.#retire();
  }

  /** Fails all that is pending, and waits for nothing. */
  abandon(cause: StompError): void {
    this.#cancelDial?.();
    this.#retire();
    this.#lane.failWaiting(cause);
    for (const connection of this.#connections) connection.close({ timeout: 0 });
  }

  /**
   * Call when the first connection has been replaced, since the new one may be to another broker. The current
   * second connection waits for the receipts of its sends in flight, and is then closed and replaced.
   */
  #switchToServerOf(first: Connection): void {
    const old = this.#current;
    this.#first = first;
    old?.hold(async () => {
      await old.receipts.settled();
      if (old !== this.#current) return;
      this.#retire();
      this.#dialIfNeeded();
    });
  }

  #retire(): Promise<void> | undefined {
    const connection = this.#current;
    this.#context.clock.clearTimeout(this.#idleTimer);
    this.#current = undefined;
    this.#lane.detach(CLOSED_BY_US);
    return connection?.close();
  }

  async #dialIfNeeded(): Promise<void> {
    const first = this.#first as Connection;
    if (this.#current || this.#cancelDial || this.#pending.size === 0) return;
    const cancelled = new AbortController();
    this.#cancelDial = () => cancelled.abort();
    const connection = await this.#context.dial(first, cancelled.signal).catch(ignore);
    this.#cancelDial = undefined;
    if (cancelled.signal.aborted || first !== this.#first || this.#pending.size === 0) {
      connection?.close({ timeout: 0 });
      this.#dialIfNeeded();
    } else if (connection) this.#adopt(connection);
    else this.#giveBack();
  }

  #adopt(connection: Connection): void {
    this.#current = connection;
    this.#connections.add(connection);
    connection.adopt({
      report: this.#context.report,
      usableAgain: () => this.#lane.attach(connection),
      ended: (ending) => {
        this.#connections.delete(connection);
        if (connection === this.#current) this.#lost(ending);
      },
    });
    this.#lane.attach(connection);
  }

  #lost(ending: Ending): void {
    const { clock, reconnect } = this.#context;
    this.#current = undefined;
    clock.clearTimeout(this.#idleTimer);
    this.#refusals.noteEnd(ending, false);
    this.#lane.detach(ending);
    this.#lane.putLast(suspectsIn(ending.blame).destinations);
    // Delay the next connection attempt even if no send is waiting now. Otherwise a caller that retries at
    // once would cause a storm of connections.
    const timer = clock.setTimeout(
      () => {
        this.#cancelDial = undefined;
        this.#dialIfNeeded();
      },
      backoffDelay(1, reconnect),
    );
    this.#cancelDial = () => {
      clock.clearTimeout(timer);
      this.#cancelDial = undefined;
    };
  }

  #giveBack(): void {
    const entries = this.#lane.waiting;
    for (const entry of entries) this.remove(entry);
    this.#unavailable(entries);
  }
}
