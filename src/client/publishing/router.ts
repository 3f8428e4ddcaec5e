// Which connection a send takes. Every send queues for the first connection, and while nothing is refused it is
// written there. Otherwise, when its turn comes, `Refusals` says whether it should move to the second connection,
// and this file whether it can. Sends to one destination never overtake each other on the way.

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
  /** Sends for the first connection, which wait until earlier ones to their destination have finished on the second. */
  readonly #behind = new Map<string, OutboxEntry[]>();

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

  /** Takes out a send that has its outcome. */
  remove(entry: OutboxEntry): void {
    if (entry.wasConfirmed && entry.outgoing.command === 'SEND') this.refusals.noteConfirm(entry.destination);
    if (entry.nameOnSecond) this.second.remove(entry);
    else this.first.remove(entry);
    if (this.#behind.has(entry.destination) && !this.second.nameOfPending(entry.destination))
      this.first.putFirst(this.#release(entry.destination));
  }

  #release(destination: string): OutboxEntry[] {
    const entries = this.#behind.get(destination) ?? [];
    this.#behind.delete(destination);
    return entries.filter(({ place }) => place !== 'done');
  }

  /** The first connection has ended. Returns whether a send explains that. */
  detach(ending: Ending): boolean {
    this.refusals.noteEnd(ending, true);
    const lostTrial = this.first.detach(ending);
    const { kind, destinations } = suspectsIn(ending.blame);
    return lostTrial || (kind === 'named' && destinations.length > 0);
  }

  /** Returns whether it has dealt with the entry, or has held the connection for it. */
  #divert(entry: OutboxEntry, first: Connection): boolean {
    const { destination, outgoing } = entry;
    if (this.isOrdinary(outgoing) || !first.dialectFor('SEND', destination).reliable) return false;
    try {
      // Only a receipt can show that a destination works again.
      entry.watched ||= entry.options.confirm === false && this.refusals.isInDoubt(destination);
      const behind = this.#behind.get(destination);
      const name = !behind && entry.mayMove && this.#nameOnSecond(entry, first);
      if (name && this.#move(entry, name, first)) return true;
      if (!this.second.nameOfPending(destination)) {
        this.refusals.admit(destination);
        return false;
      }
      this.first.remove(entry);
      entry.place = 'outside';
      if (!behind?.push(entry)) this.#behind.set(destination, [entry]);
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
    // For a request, this subscribes to its replies on the first connection.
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
