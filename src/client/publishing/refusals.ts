// Most brokers refuse a send by closing the connection, and that counts against the delivery limit of every message
// that was prefetched on it. So the same refusal must not end the consumers' connection again and again.
// This file remembers the destinations over which connections have ended, and decides two things from that:
//
// - Which sends move to the second connection. A destination moves after one refusal that names it, or after two
//   ends that may have been over it. Once two have moved, so does any that has never had a confirm.
// - Which sends that cannot move are failed without being written. That is so after three lost connections in a row,
//   and one is then let through after a delay that doubles each time. All blocked destinations share that delay,
//   since they all spend the same delivery limits. A success lifts the block, but a destination that goes back and
//   forth is blocked sooner each time, or one bad message among good ones would end connections without limit.

import { causedBy, quote, StompError } from '../../protocol/errors.js';
import type { FullClock } from '../../support/clock.js';
import type { QueueArguments } from '../connecting/queue-arguments.js';
import type { PublishingContext } from './context.js';

/** An end that may have been over a destination is one strike, and a refusal that names it is two. */
const STRIKES_TO_MOVE = 2;
const LOSSES_TO_BLOCK = 3;
/** With this, a day of refusals costs 17 connections, and a quorum queue allows 20. */
const FIRST_DELAY = 5000;
/** A destination is trusted again once it has worked for this long. */
const PROBATION = 600_000;
/** Destinations can be made up for each message, so only the latest are remembered. */
const REMEMBERED = 1024;

/**
 * The failures of sends that were kept away from the first connection, and would otherwise have ended it.
 * With each: whether it was a copy or a reply.
 */
export const contained = new WeakMap<object, boolean>();

export function contain(error: unknown, follows = false): unknown {
  if (error instanceof StompError) contained.set(error, follows);
  return error;
}

/** What is held against one destination, or against all those that have never had a confirm. */
class Suspicion {
  strikes = 0;
  /** First connections that have ended over it since its last confirm. */
  losses = 0;
  /** How often it was refused again soon after a confirm. */
  relapses = 0;
  error: StompError | undefined;
  /** The time of its first confirm since its last failure. */
  soundSince: number | undefined;

  get blocks(): boolean {
    return this.losses >= LOSSES_TO_BLOCK;
  }

  failed({ error, named, charged }: Loss, lostFirst: boolean, now: number): void {
    if (this.isOver(now)) this.relapses = 0;
    else if (charged && named && lostFirst && this.soundSince !== undefined) this.relapses++;
    this.error = error;
    this.soundSince = undefined;
    if (lostFirst) this.losses = Math.max(this.losses + 1, this.relapses);
  }

  confirmed(now: number): void {
    this.losses = 0;
    this.soundSince ??= now;
  }

  isOver(now: number): boolean {
    return now - (this.soundSince ?? now) >= PROBATION;
  }
}

/** The end of a connection, as evidence against some destinations. */
export interface Loss {
  readonly destinations: readonly string[];
  /** Whether the broker named them. */
  readonly named: boolean;
  /** Whether the connection had subscriptions, whose messages pay for it. */
  readonly charged?: boolean;
  readonly error: StompError;
}

export class Refusals {
  readonly #clock: FullClock;
  readonly #queueArguments: QueueArguments;
  readonly #suspects = new Map<string, Suspicion>();
  readonly #newcomers = new Suspicion();
  /** The destinations that have had a confirm, the latest last. */
  readonly #proven = new Set<string>();
  #latestProven: string | undefined;
  /** How many of the suspects have moved. */
  #moved = 0;
  /** Whether the losses over new destinations were over more than one. */
  #spread = false;
  /** When a blocked send was last let through or refused, where it went, and how long the next must wait. */
  #gate = { closedAt: 0, destination: '', delay: FIRST_DELAY };

  constructor({ clock, queueArguments }: PublishingContext) {
    this.#queueArguments = queueArguments;
    this.#clock = clock;
  }

  /** False while no connection has ended over a send. */
  get any(): boolean {
    return this.#suspects.size > 0 || this.#spread;
  }

  noteLoss(loss: Loss, ofFirst: boolean): void {
    const { destinations } = loss;
    const [destination] = destinations;
    if (destination === undefined) return;
    this.#latestProven = undefined;
    const blamed = [...new Set(destinations)].map((each) => this.#strike(each, loss, ofFirst));
    const overNewcomer = !!loss.charged && destinations.some((each) => !this.#proven.has(each));
    this.#newcomers.failed(loss, overNewcomer, this.#clock.now());
    const ownLosses = Math.max(...blamed.map((each) => each.losses));
    const losses = Math.max(overNewcomer ? this.#newcomers.losses : 0, ownLosses);
    if (overNewcomer) this.#spread = losses > ownLosses;
    if (!ofFirst || losses < LOSSES_TO_BLOCK) return;
    const delay = losses === LOSSES_TO_BLOCK ? FIRST_DELAY : 2 * this.#gate.delay;
    this.#gate = { closedAt: this.#clock.now(), destination, delay };
  }

  noteConfirm(destination: string): void {
    if (destination === this.#latestProven) return;
    const known = this.#proven.delete(destination);
    this.#latestProven = destination;
    if (this.#proven.add(destination).size > REMEMBERED) this.#proven.delete(oldestOf(this.#proven));
    if (!this.any) return;
    const now = this.#clock.now();
    this.#suspects.get(destination)?.confirmed(now);
    // A queue that works because its arguments were learnt says nothing about other new destinations.
    if (!known && !this.#queueArguments.has(destination)) this.#newcomers.confirmed(now);
  }

  isProven(destination: string): boolean {
    return this.#proven.has(destination);
  }

  /** Whether its next send may well be refused: it has had no confirm since it, or others like it, failed. */
  doubts(destination: string): boolean {
    const own = this.#suspects.get(destination);
    return own ? own.soundSince === undefined : this.#isNewcomer(destination, 2);
  }

  /** `follows`: it is a copy or a reply. Its refusal brings its message back for more, so it moves sooner. */
  moves(destination: string, follows: boolean): boolean {
    const strikes = this.#suspects.get(destination)?.strikes ?? 0;
    return strikes >= STRIKES_TO_MOVE || this.#isNewcomer(destination, follows ? 1 : 2);
  }

  /**
   * Throws if a send that cannot move must not be written now. A transaction passes its own `passed`
   * with each of its sends, so that it is let through whole.
   */
  admit(destination: string, passed?: { letThrough: boolean }): void {
    const blocker = this.#blocker(destination);
    if (!blocker || passed?.letThrough) return;
    const now = this.#clock.now();
    const { closedAt, delay, destination: last } = this.#gate;
    // Another destination gets its chance a little sooner, or the busiest would take them all.
    if (now - closedAt < delay * (destination === last ? 1 : 0.9)) {
      const whose = blocker === this.#newcomers ? 'new destinations' : 'it';
      const problem = `Not sent to ${quote(destination)}, because sends to ${whose} keep ending the connection`;
      throw contain(causedBy('BROKER_ERROR', problem, blocker.error));
    }
    this.#gate = { closedAt: now, destination, delay };
    if (passed) passed.letThrough = true;
  }

  /** Lets every send be tried again. */
  unblock(): void {
    for (const suspicion of [this.#newcomers, ...this.#suspects.values()])
      suspicion.losses = suspicion.relapses = 0;
  }

  /** Forgets what is held against a destination, if it has worked for long enough. */
  endProbation(destination: string): void {
    if (this.#suspects.get(destination)?.isOver(this.#clock.now())) this.#forget(destination);
  }

  #strike(destination: string, loss: Loss, ofFirst: boolean): Suspicion {
    this.endProbation(destination);
    const suspicion = this.#suspects.get(destination) ?? new Suspicion();
    this.#forget(destination);
    suspicion.strikes += loss.named ? STRIKES_TO_MOVE : 1;
    suspicion.failed(loss, ofFirst, this.#clock.now());
    this.#suspects.set(destination, suspicion);
    if (suspicion.strikes >= STRIKES_TO_MOVE) this.#moved++;
    if (this.#suspects.size > REMEMBERED) this.#forget(oldestOf(this.#suspects));
    return suspicion;
  }

  /** What keeps a send that cannot move from being written, if anything does. */
  #blocker(destination: string): Suspicion | undefined {
    const own = this.#suspects.get(destination);
    if (own?.blocks) return own;
    const blocks =
      this.#blocksNewcomers && !this.#proven.has(destination) && !this.#queueArguments.has(destination);
    return blocks ? this.#newcomers : undefined;
  }

  get #blocksNewcomers(): boolean {
    return this.#spread && this.#newcomers.blocks;
  }

  /** Whether it has never had a confirm, at a time when at least `moved` destinations are known to be refused. */
  #isNewcomer(destination: string, moved: number): boolean {
    const many = this.#moved >= moved || this.#blocksNewcomers;
    return many && !this.#proven.has(destination) && !this.#newcomers.isOver(this.#clock.now());
  }

  #forget(destination: string): void {
    if ((this.#suspects.get(destination)?.strikes ?? 0) >= STRIKES_TO_MOVE) this.#moved--;
    this.#suspects.delete(destination);
  }
}

function oldestOf(names: { keys(): Iterator<string> }): string {
  return names.keys().next().value;
}
