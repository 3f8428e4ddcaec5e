// What the client does about sends that the broker refuses.
//
// Most brokers refuse a send by closing the connection. That counts against the delivery limit of every prefetched
// message, so the same refusal must not end the consumers' connection again and again. But a cut link also closes
// the connection, and must change nothing. Hence five rules:
//
// 1. Evidence. A destination is refused once an ERROR names a send to it, after two ERRORs that name nothing, or after
//    five closes without an ERROR that a send in flight may have caused. A hundred confirms wipe those counts out.
// 2. Moving. Sends to a refused destination go on the second connection (`router.ts`), one at a time until one is
//    confirmed. After ten minutes without a further refusal, the destination is back. While two destinations are
//    refused, so is any that has never had a confirm, since a program may make up a destination for each message.
// 3. Blocking. Sends that cannot move, such as those of a transaction, fail unwritten once refusals have cost three
//    connections. One is let through after a delay that doubles up to a minute, and its success lifts the block.
// 4. While a message is near its delivery limit, that delay has no cap, and a success does not lift the block.
// 5. Only a job's own failure counts against it (`handling/own-failures.ts`).

import { causedBy, quote, type StompError } from '../../protocol/errors.js';
import { type Ending, lostInFlight, suspectsIn } from '../connecting/ending.js';
import type { PublishingContext, Subscribed } from './context.js';
import { SendFailure } from './send-failure.js';

/** How many ends of each kind show that a destination is refused. */
const ENOUGH = { named: 1, unnamed: 2, silent: 5 };
const CONFIRMS_TO_FORGET = 100;
const BACK_AFTER = 600_000;
const CONNECTIONS_TO_BLOCK = 3;
const [FIRST_DELAY, LONGEST_DELAY] = [5000, 60_000];
/** Only this many of the latest destinations are remembered. */
const REMEMBERED = 1024;

/** The ends that count against a destination, how many were of the first connection, and the confirms since the last. */
type Evidence = Record<keyof typeof ENOUGH | 'cost' | 'confirms', number>;

/** What is known of a refused destination. */
interface Refusal {
  readonly error: StompError;
  /** The refusal named a queue argument, which the next send will have. */
  readonly taught: boolean;
  /** How often the first connection has ended over it. */
  cost: number;
  /** When it first had a confirm, if it has since it was last refused. */
  workingSince?: number;
}

/** All blocked destinations share one delay, because they spend the same delivery limits. */
interface Block {
  /** The latest refusal. */
  readonly error: StompError;
  delay: number;
  /** When the delay began: at the refusal, or when a send was last let through. */
  since: number;
  /** The send that was let through, if one has been since the refusal. */
  attempt?: { destination: string; succeeded: boolean };
}

export class Refusals {
  readonly #context: PublishingContext;
  readonly #subscribed: () => Subscribed;
  readonly #evidence = new Map<string, Evidence>();
  readonly #refused = new Map<string, Refusal>();
  readonly #everConfirmed = new Set<string>();
  /** When a destination that was never refused first had a confirm, if one has since the latest refusal. */
  #newOnesWorkSince: number | undefined;
  #block: Block | undefined;
  /** The destinations that the block has turned away. The one that has waited longest is first. */
  readonly #turnedAway = new Set<string>();

  constructor(context: PublishingContext, subscribed: () => Subscribed) {
    this.#context = context;
    this.#subscribed = subscribed;
  }

  /** Rule 1. `ofFirst`: it was the connection that the consumers are on. */
  noteEnd(ending: Ending, ofFirst: boolean): void {
    const { blame } = ending;
    const { kind, destinations } = suspectsIn(blame);
    const error = blame.kind === 'refused' ? blame.error : lostInFlight(ending);
    let refused = false;
    for (const destination of destinations) {
      const evidence = this.#evidence.get(destination) ?? {
        named: 0,
        unnamed: 0,
        silent: 0,
        cost: 0,
        confirms: 0,
      };
      forgetOldest(this.#evidence.set(destination, evidence));
      evidence.confirms = 0;
      if (ofFirst) evidence.cost++;
      if (++evidence[kind] < ENOUGH[kind]) continue;
      refused = true;
      this.#refuse(destination, error, evidence.cost, blame.kind === 'refused' && blame.taught);
      evidence.cost = 0;
    }
    if (refused && ofFirst) this.#blockIfCostly(destinations[0] as string, error);
  }

  noteConfirm(destination: string): void {
    const evidence = this.#evidence.get(destination);
    if (evidence && ++evidence.confirms === CONFIRMS_TO_FORGET) this.#evidence.delete(destination);
    const refusal = this.#refused.get(destination);
    if (refusal) refusal.workingSince ??= this.#context.clock.now();
    if (!this.#everConfirmed.has(destination)) {
      forgetOldest(this.#everConfirmed.add(destination));
      if (!refusal) this.#newOnesWorkSince ??= this.#context.clock.now();
    }
    if (this.#block?.attempt?.destination !== destination) return;
    // Rule 4.
    if (this.#subscribed().nearLimit) this.#block.attempt.succeeded = true;
    else this.#block = undefined;
  }

  wasEverConfirmed(destination: string): boolean {
    return this.#everConfirmed.has(destination);
  }

  /** Rule 2. */
  isRefused(destination: string): boolean {
    if (this.#refused.size === 0) return false;
    const isBack = (since: number | undefined): boolean =>
      since !== undefined && this.#context.clock.now() - since >= BACK_AFTER;
    const refusal = this.#refused.get(destination);
    if (!refusal)
      return (
        this.#refused.size >= 2 && !this.#everConfirmed.has(destination) && !isBack(this.#newOnesWorkSince)
      );
    if (!isBack(refusal.workingSince)) return true;
    this.#refused.delete(destination);
    this.#evidence.delete(destination);
    this.#context.log.info?.({ destination }, 'destination is back on the first connection');
    return false;
  }

  /** Whether it has had no confirm since it was refused, or since an ERROR that may have been about it. */
  isInDoubt(destination: string): boolean {
    if (this.isRefused(destination)) return this.#refused.get(destination)?.workingSince === undefined;
    const evidence = this.#evidence.get(destination);
    return !!evidence?.unnamed && evidence.confirms === 0;
  }

  /** On the second connection. If the broker does not say which send it refuses, only one that goes alone can be blamed. */
  goesAlone(destination: string): boolean {
    const { unnamed = 0, silent = 0 } = this.#evidence.get(destination) ?? {};
    return unnamed >= ENOUGH.unnamed || silent >= ENOUGH.silent || this.isInDoubt(destination);
  }

  /** Rules 3 and 4, for a send that cannot move. Throws if it is blocked, and returns whether it is the one let through. */
  admit(destination: string): boolean {
    const block = this.#block;
    if (!block || !this.isRefused(destination)) return false;
    const own = this.#refused.get(destination);
    const { nearLimit, size: subscriptions } = this.#subscribed();
    if (own?.taught || (own?.workingSince !== undefined && !nearLimit)) return false;
    // A destination that was never refused itself is blocked only to protect consumers.
    if (!own && subscriptions === 0) return false;
    const wait = this.#waitFor(destination, block, nearLimit);
    if (wait === 0) return true;
    const problem = `Not sent to ${quote(destination)}, because sends to ${own ? 'it' : 'new destinations'} keep ending the connection. The next try is in ${Math.ceil(wait / 1000)} s, or after reconnect()`;
    const error = causedBy('BROKER_ERROR', problem, own?.error ?? block.error);
    throw nearLimit ? error : new SendFailure('blocked', error);
  }

  /** For `reconnect()`: lets every send be tried again. */
  unblock(): void {
    this.#block = undefined;
    for (const refusal of this.#refused.values()) refusal.cost = 0;
  }

  #refuse(destination: string, error: StompError, cost: number, taught: boolean): void {
    const earlier = this.#refused.get(destination);
    forgetOldest(this.#refused.set(destination, { error, cost: cost + (earlier?.cost ?? 0), taught }));
    this.#newOnesWorkSince = undefined;
    if (!earlier)
      this.#context.log.warn?.({ destination, err: error }, 'destination moves to a second connection');
  }

  #blockIfCostly(destination: string, error: StompError): void {
    const cost = [...this.#refused.values()].reduce((sum, refusal) => sum + refusal.cost, 0);
    if (cost < CONNECTIONS_TO_BLOCK) return;
    if (!this.#block) this.#context.log.warn?.({ destination, err: error }, 'destination is blocked');
    const delay = this.#block ? 2 * this.#block.delay : FIRST_DELAY;
    this.#block = { error, delay, since: this.#context.clock.now() };
  }

  /** How long a blocked send must still wait. If that is 0, it counts as let through. */
  #waitFor(destination: string, block: Block, nearLimit: boolean): number {
    const now = this.#context.clock.now();
    const fullDelay = nearLimit ? block.delay : Math.min(block.delay, LONGEST_DELAY);
    const delay = block.attempt?.succeeded ? FIRST_DELAY : fullDelay;
    // Destinations take turns, or a busy one that is refused for good would use up every try.
    const [next = destination] = this.#turnedAway;
    const wait = block.since + delay * (destination === next ? 1 : 1.5) - now;
    if (wait > 0) {
      forgetOldest(this.#turnedAway.add(destination));
      return wait;
    }
    for (const served of [next, destination]) this.#turnedAway.delete(served);
    block.delay = fullDelay;
    block.since = now;
    block.attempt = { destination, succeeded: false };
    return 0;
  }
}

function forgetOldest(known: Set<string> | Map<string, unknown>): void {
  if (known.size > REMEMBERED) known.delete(known.keys().next().value as string);
}
