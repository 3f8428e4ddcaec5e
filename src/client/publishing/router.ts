// Which connection a send takes. Every send queues for the first connection, and while nothing is refused it is
// written there. Otherwise, when its turn comes, `Refusals` says whether it should move to the second connection,
// and this file whether it can. Sends to one destination never overtake each other on the way.

import { isTemporary, nameElsewhere } from '../../brokers/dialects.js';
import type { Connection } from '../connecting/connection.js';
import { type Ending, endError, lostInFlight } from '../connecting/ending.js';
import type { PublishingContext, Subscribed } from './context.js';
import { Lane } from './lane.js';
import type { OutboxEntry, Outgoing } from './outbox-entry.js';
import { type Loss, Refusals } from './refusals.js';
import { SecondConnection } from './second-connection.js';

export class Router {
  readonly first = new Lane({ divert: (entry, connection) => this.#divert(entry, connection) });
  readonly second: SecondConnection;
  readonly refusals: Refusals;
  readonly #subscribed: () => Subscribed;
  /** For each destination, a send that cannot move and all after it. They wait for those on the second connection. */
  readonly #behind = new Map<string, OutboxEntry[]>();

  constructor(context: PublishingContext, subscribed: () => Subscribed) {
    this.#subscribed = subscribed;
    this.refusals = new Refusals(context);
    this.second = new SecondConnection(context, this.refusals, {
      ended: (ending) => {
        const loss = lossIn(ending);
        this.refusals.noteLoss(loss, false);
        return loss.destinations;
      },
      unavailable: (entries) => {
        for (const entry of entries) entry.stayOnFirst();
        this.first.putFirst([
          ...entries,
          ...entries.flatMap(({ destination }) => this.#release(destination)),
        ]);
      },
    });
  }

  /** Whether a send is sure to go on the first connection as it is. */
  isOrdinary({ command, destination, follows = false }: Outgoing): boolean {
    const { refusals, second } = this;
    if (command !== 'SEND' || !(refusals.any || second.inUse)) return true;
    if (!second.inUse) refusals.endProbation(destination);
    return (
      !refusals.moves(destination, follows) &&
      !refusals.doubts(destination) &&
      !second.nameOfPending(destination)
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
    const lostTrial = this.first.detach(ending);
    const loss = { ...lossIn(ending), charged: this.#subscribed().size > 0 };
    const { blame } = ending;
    // A cut link looks like a silent refusal. With no consumer to protect, only the sends that failed count.
    if (!loss.named && !loss.charged && 'awaiting' in blame) {
      const resent = new Set(this.first.waiting.flatMap((entry) => (entry.written ? entry.destination : [])));
      const destinations = blame.awaiting.filter((destination) => !resent.has(destination));
      this.refusals.noteLoss({ ...loss, destinations }, true);
    } else this.refusals.noteLoss(loss, true);
    return lostTrial || loss.named;
  }

  /** Returns whether it has dealt with the entry, or has held the connection for it. */
  #divert(entry: OutboxEntry, first: Connection): boolean {
    const { destination, outgoing } = entry;
    if (this.isOrdinary(outgoing) || !first.dialectFor('SEND', destination).reliable) return false;
    try {
      // Only a receipt can show that a destination works again.
      entry.watched ||= entry.options.confirm === false && this.refusals.doubts(destination);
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
  #nameOnSecond({ destination, outgoing }: OutboxEntry, first: Connection): string | undefined {
    const ahead = this.second.nameOfPending(destination);
    if (ahead) return ahead;
    if (!this.refusals.moves(destination, !!outgoing.follows) || !first.allowsSecond) return undefined;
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

/** The destinations that an end counts against. */
function lossIn(ending: Ending): Loss {
  const { blame } = ending;
  if (blame.kind === 'none' || blame.kind === 'lapse')
    return { destinations: [], named: false, error: endError(ending) };
  if (blame.kind === 'refused') {
    const { command, headers } = blame.frame;
    const destinations = command === 'SEND' ? [`${headers?.destination}`] : [];
    return { destinations, named: command === 'SEND', error: blame.error };
  }
  const named = blame.kind === 'unnamed' && blame.quoted.length > 0;
  const destinations = named ? blame.quoted : [...blame.awaiting, ...blame.unconfirmed];
  return { destinations, named, error: lostInFlight(ending) };
}
