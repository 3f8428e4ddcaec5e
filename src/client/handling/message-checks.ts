import type { StompError } from '../../protocol/errors.js';
import type { FullClock } from '../../support/clock.js';
import { abortReason, throwIfAborted } from '../../support/globals.js';
import { Wait, type WaitOptions } from '../../support/wait.js';
import type { Delivery } from '../subscribing/delivery.js';
import type { Message } from './message.js';
import { checkMessage, type Schema, schemaTimedOut } from './schema.js';

interface Check {
  /** Resolves when an async check has finished. Never rejects. */
  done?: Promise<void>;
  outcome?: { message: Message; error: StompError | undefined };
}

/**
 * Runs a subscription's schema on each message that `receive()`, `poll()` or a loop takes. If a caller times
 * out or aborts while an async check is running, the message is kept for the next caller.
 */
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

  /** Returns the oldest message if its check has finished. Throws if that message is invalid. */
  poll(): Message | undefined {
    return this.#unclaimed[0]?.outcome && resultOf(this.#unclaimed.shift() as Check);
  }

  /**
   * Waits for the check of the oldest message and returns the message, or `undefined` if the subscription
   * ends first. Rejects if the message is invalid. Call only while `waiting` is true.
   */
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

  /** Call when the subscription has ended, so that pending `receive()` calls stop waiting. */
  end(): void {
    for (const wait of this.#waits) wait.resolve();
  }
}

function resultOf({ outcome }: Check): Message | undefined {
  if (outcome?.error) throw outcome.error;
  return outcome?.message;
}
