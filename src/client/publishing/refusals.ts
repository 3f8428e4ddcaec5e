// What the client does about sends that the broker refuses.
//
// Most brokers refuse a send by closing the connection. Every prefetched message is then redelivered, which
// counts towards its delivery limit. So the same refusal must not end the first connection, which has the
// consumers, again and again. But a network failure also closes the connection, and must not be taken for a
// refusal. Hence five rules:
//
// 1. Evidence. A destination counts as refused after one ERROR that names a send to it, after two ERRORs that
//    name no frame, or after five closes without an ERROR that a send to it may have caused. A hundred
//    confirms in a row reset those counts.
// 2. Moving. Sends to a refused destination go on the second connection (`router.ts`), one at a time until
//    one is confirmed. Ten minutes after that confirm, if there was no further refusal, the destination
//    returns to the first connection. While two or more destinations are refused, any destination that has
//    never had a confirm counts as refused too, since a program may use a new one for each message.
// 3. Blocking. Some sends cannot move, such as those of a transaction. Once refusals have ended the first
//    connection three times, such sends to a refused destination fail without being written. One is let
//    through after a delay that doubles up to a minute, and its success lifts the block.
// 4. While a received message is near its delivery limit, that delay has no cap, and a success does not lift
//    the block.
// 5. If a handler fails because the broker refused some other send, that does not use up the retries of the
//    handler's message (`handling/own-failures.ts`).

import { causedBy, quote, type StompError } from '../../protocol/errors.js';
import { type Ending, lostInFlight, suspectsIn } from '../connecting/ending.js';
import { SendFailure } from '../connecting/send-failure.js';
import type { PublishingContext, Subscribed } from './context.js';

/** How many ended connections make a destination count as refused, by kind of evidence (rule 1). */
const ENOUGH = { named: 1, unnamed: 2, silent: 5 };
const CONFIRMS_TO_FORGET = 100;
const BACK_AFTER = 600_000;
const CONNECTIONS_TO_BLOCK = 3;
const [FIRST_DELAY, LONGEST_DELAY] = [5000, 60_000];
/** Only this many of the latest destinations are remembered. */
const REMEMBERED = 1024;

/**
 * The evidence against a destination. `named`, `unnamed` and `silent` count the connections that its sends
 * may have ended. `cost` counts those that were the first connection and are not yet in `Refusal.cost`.
 * `confirms` counts the confirms since the latest such end.
 */
type Evidence = Record<keyof typeof ENOUGH | 'cost' | 'confirms', number>;

/** What is known of a refused destination. */
interface Refusal {
  readonly error: StompError;
  /** The ERROR named a queue argument, which the client will add to the next send. */
  readonly namedQueueArgument: boolean;
  /** How often a send to this destination has ended the first connection. */
  cost: number;
  /** The time of the first confirm since the latest refusal. Absent if there has been none. */
  workingSince?: number;
}

/**
 * The state of rule 3. All blocked destinations share one delay, because a refusal of any of them causes the
 * same prefetched messages to be redelivered.
 */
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
  /** The earliest time since the latest refusal that a destination, not refused, had its first confirm. */
  #newOnesWorkSince: number | undefined;
  #block: Block | undefined;
  /** The destinations whose sends have failed because of the block, with the longest waiting first. */
  readonly #turnedAway = new Set<string>();

  constructor(context: PublishingContext, subscribed: () => Subscribed) {
    this.#context = context;
    this.#subscribed = subscribed;
  }

  /** Applies rule 1 to a connection that has ended. `ofFirst` is true if it was the first connection. */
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
      this.#refuse(destination, error, evidence.cost, blame.kind === 'refused' && blame.namedQueueArgument);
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
    // Rule 4: a success does not lift the block while a message is near its delivery limit.
    if (this.#subscribed().nearLimit) this.#block.attempt.succeeded = true;
    else this.#block = undefined;
  }

  wasEverConfirmed(destination: string): boolean {
    return this.#everConfirmed.has(destination);
  }

  /** Whether the destination counts as refused, so that its sends should move (rule 2). */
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

  /**
   * Whether a destination has had no confirm since it was refused, or since an ERROR that may have been about
   * a send to it.
   */
  isInDoubt(destination: string): boolean {
    if (this.isRefused(destination)) return this.#refused.get(destination)?.workingSince === undefined;
    const evidence = this.#evidence.get(destination);
    return !!evidence?.unnamed && evidence.confirms === 0;
  }

  /**
   * Whether a send to this destination must be the only one in flight on the second connection. If the broker
   * does not say which send it refuses, a send can be blamed only when it was alone.
   */
  goesAlone(destination: string): boolean {
    const { unnamed = 0, silent = 0 } = this.#evidence.get(destination) ?? {};
    return unnamed >= ENOUGH.unnamed || silent >= ENOUGH.silent || this.isInDoubt(destination);
  }

  /**
   * Applies rules 3 and 4 to a send that cannot move to the second connection. Throws if the send is blocked.
   * Returns true if it is the one send that is let through to test the destination.
   */
  admit(destination: string): boolean {
    const block = this.#block;
    if (!block || !this.isRefused(destination)) return false;
    const own = this.#refused.get(destination);
    const { nearLimit, size: subscriptions } = this.#subscribed();
    if (own?.namedQueueArgument || (own?.workingSince !== undefined && !nearLimit)) return false;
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

  #refuse(destination: string, error: StompError, cost: number, namedQueueArgument: boolean): void {
    const earlier = this.#refused.get(destination);
    forgetOldest(
      this.#refused.set(destination, { error, cost: cost + (earlier?.cost ?? 0), namedQueueArgument }),
    );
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

  /** How long a blocked send must still wait. If this returns 0, it has recorded the send as let through. */
  #waitFor(destination: string, block: Block, nearLimit: boolean): number {
    const now = this.#context.clock.now();
    const fullDelay = nearLimit ? block.delay : Math.min(block.delay, LONGEST_DELAY);
    const delay = block.attempt?.succeeded ? FIRST_DELAY : fullDelay;
    // The destination that has waited longest gets the next try, and any other waits 1.5 times as long.
    // Otherwise a busy destination that is always refused would use up every try.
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
