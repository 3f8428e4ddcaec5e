// Chooses the connection for each send. Every send is queued for the first connection, and is written there
// as long as the broker refuses nothing. Otherwise, when a send reaches the front of the queue, `Refusals`
// says whether it should move to the second connection, and this file decides whether it can. Sends to one
// destination stay in order, even when some of them move.

import { isTemporary, nameElsewhere } from '../../brokers/dialects.js';
import type { Connection } from '../connecting/connection.js';
import { type Ending, suspectsIn } from '../connecting/ending.js';
import type { PublishingContext, Subscribed } from './context.js';
import { Lane } from './lane.js';
import type { OutboxEntry, Outgoing } from './outbox-entry.js';
import { Refusals } from './refusals.js';
import { SecondConnection } from './second-connection.js';

export class Router {
  readonly first = new Lane({ divert: (entry, connection) => this.#divert(entry, connection) });
  readonly second: SecondConnection;
  readonly refusals: Refusals;
  readonly #subscribed: () => Subscribed;
  /**
   * Sends that must use the first connection, but wait until earlier sends to the same destination have
   * finished on the second.
   */
  readonly #heldForOrder = new Map<string, OutboxEntry[]>();

  constructor(context: PublishingContext, subscribed: () => Subscribed) {
    this.#subscribed = subscribed;
    this.refusals = new Refusals(context, subscribed);
    this.second = new SecondConnection(context, this.refusals, (entries) => {
      for (const entry of entries) entry.stayOnFirst();
      this.first.putFirst([...entries, ...entries.flatMap(({ destination }) => this.#release(destination))]);
    });
  }

  /** Whether a send is sure to go on the first connection as it is. */
  isOrdinary({ command, destination }: Outgoing): boolean {
    const { refusals, second } = this;
    if (command !== 'SEND') return true;
    return !(
      refusals.isRefused(destination) ||
      refusals.isInDoubt(destination) ||
      second.nameOfPending(destination)
    );
  }

  /** Removes a send that has succeeded or failed. */
  remove(entry: OutboxEntry): void {
    if (entry.wasConfirmed && entry.outgoing.command === 'SEND') this.refusals.noteConfirm(entry.destination);
    if (entry.nameOnSecond) this.second.remove(entry);
    else this.first.remove(entry);
    if (this.#heldForOrder.has(entry.destination) && !this.second.nameOfPending(entry.destination))
      this.first.putFirst(this.#release(entry.destination));
  }

  #release(destination: string): OutboxEntry[] {
    const entries = this.#heldForOrder.get(destination) ?? [];
    this.#heldForOrder.delete(destination);
    return entries.filter(({ place }) => place !== 'done');
  }

  /** The first connection has ended. Returns whether a send explains that. */
  detach(ending: Ending): boolean {
    this.refusals.noteEnd(ending, true);
    const endedUnderIsolatedSend = this.first.detach(ending);
    const { kind, destinations } = suspectsIn(ending.blame);
    return endedUnderIsolatedSend || (kind === 'named' && destinations.length > 0);
  }

  /**
   * Decides what happens to a queued send. Returns false if it is to be written on the first connection now.
   * Returns true if it has been moved, set aside or failed, or must wait for a hold on the connection.
   */
  #divert(entry: OutboxEntry, first: Connection): boolean {
    const { destination, outgoing } = entry;
    if (this.isOrdinary(outgoing) || !first.dialectFor('SEND', destination).reliable) return false;
    try {
      // Only a receipt shows that the destination works again, that the send was not lost with the second
      // connection, and that a later send can take the other connection without overtaking this one.
      entry.forceReceipt = true;
      const held = this.#heldForOrder.get(destination);
      const name = !held && entry.mayMove && this.#nameOnSecond(entry, first);
      if (name && this.#move(entry, name, first)) return true;
      if (!this.second.nameOfPending(destination)) {
        this.refusals.admit(destination);
        return false;
      }
      this.first.remove(entry);
      entry.place = 'outside';
      if (!held?.push(entry)) this.#heldForOrder.set(destination, [entry]);
      return true;
    } catch (error) {
      entry.giveUp(error);
      return true;
    }
  }

  /** Returns the destination's name on the second connection, or nothing if the send is not to move. */
  #nameOnSecond({ destination }: OutboxEntry, first: Connection): string | undefined {
    if (!this.refusals.isRefused(destination)) return undefined;
    const ahead = this.second.nameOfPending(destination);
    if (ahead) return ahead;
    if (this.first.hasInFlight(destination)) return undefined;
    return nameElsewhere(first.dialect, destination, this.#subscribed().includes(destination, first));
  }

  #move(entry: OutboxEntry, name: string, first: Connection): boolean {
    // Building the frame of a request also subscribes to its replies, on the first connection.
    const { transaction, 'reply-to': replyTo } = entry.makeFrame(first).headers ?? {};
    if (transaction || (replyTo && isTemporary(`${replyTo}`))) return false;
    if (replyTo && first.receipts.awaitsSubscribe) {
      first.hold(() => first.receipts.settled());
      return true;
    }
    this.first.remove(entry);
    entry.moveToSecond();
    this.second.add(entry, name, first);
    return true;
  }
}
