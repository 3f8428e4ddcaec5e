import type { StompError } from '../../protocol/errors.js';
import type { FullClock } from '../../support/clock.js';
import { abortReason, throwIfAborted } from '../../support/globals.js';
import { Wait, type WaitOptions } from '../../support/wait.js';
import type { Delivery } from '../subscribing/delivery.js';
import type { Message } from './message.js';
import { checkMessage, type Schema, schemaTimedOut } from './schema.js';

interface Check {
  /** Never rejects. */
  done?: Promise<void>;
  outcome?: { message: Message; error: StompError | undefined };
}

/** Runs a subscription's schema on the messages that are taken. One whose reader stops waiting goes to the next. */
export class MessageChecks {
  readonly #clock: FullClock;
  readonly #schema: Schema;
  readonly #onInvalid: (delivery: Delivery) => void;
  readonly #unclaimed: Check[] = [];
  readonly #waits = new Set<Wait>();

  constructor(clock: FullClock, schema: Schema, onInvalid: (delivery: Delivery) => void) {
    this.#clock = clock;
    this.#schema = schema;
    this.#onInvalid = onInvalid;
  }

  get waiting(): boolean {
    return this.#unclaimed.length > 0;
  }

  start(delivery: Delivery, message: Message): void {
    const check: Check = {};
    const finish = (error: StompError | undefined): void => {
      check.outcome = { message, error };
      if (error) this.#onInvalid(delivery);
    };
    const verdict = checkMessage(message, this.#schema);
    if (verdict instanceof Promise) check.done = verdict.then(finish);
    else finish(verdict);
    this.#unclaimed.push(check);
  }

  /** The oldest message, if its check is over. Throws if it is invalid. */
  poll(): Message | undefined {
    return this.#unclaimed[0]?.outcome && resultOf(this.#unclaimed.shift() as Check);
  }

  /** The oldest message, or nothing if the subscription ends first. Call only while one is `waiting`. */
  async receive(limits: WaitOptions): Promise<Message | undefined> {
    throwIfAborted(limits.signal);
    const check = this.#unclaimed.shift() as Check;
    if (check.outcome) return resultOf(check);
    const wait = new Wait(this.#clock, limits, (aborted) => {
      this.#unclaimed.unshift(check);
      return aborted ? abortReason(aborted) : schemaTimedOut();
    });
    this.#waits.add(wait);
    check.done?.then(() => wait.resolve());
    await wait.promise.finally(() => this.#waits.delete(wait));
    return check.outcome && resultOf(check);
  }

  /** The subscription is over. */
  end(): void {
    for (const wait of this.#waits) wait.resolve();
  }
}

function resultOf({ outcome }: Check): Message | undefined {
  if (outcome?.error) throw outcome.error;
  return outcome?.message;
}
