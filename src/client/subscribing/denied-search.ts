import { causedBy, quote } from '../../protocol/errors.js';
import type { FullClock } from '../../support/clock.js';
import { Queue } from '../../support/queue.js';
import type { Connection } from '../connecting/connection.js';
import type { Ending } from '../connecting/ending.js';
import type { Subscriber } from './subscriber.js';

/** An ERROR this soon after a SUBSCRIBE may be its refusal. */
const SUSPECT_FOR = 5000;
/** The least time that a SUBSCRIBE on trial is given to be refused. */
const TRIAL_TIME = 1000;

/**
 * Finds the SUBSCRIBE that Spring denies. All that Spring shows is an ERROR and a close, as it does for a denied SEND.
 * So if there was a SEND, the next connection restores all subscriptions as usual. Only if that ends too are they put
 * on trial, while nothing else is written: first all together, and then half of them at a time.
 */
export class DeniedSearch {
  readonly #clock: FullClock;
  readonly #recent = new Queue<{ subscriber: Subscriber; at: number }>();
  #suspects: Subscriber[] = [];
  #onTrial: Subscriber[] = [];
  /** The number of the latest trial on this connection. */
  #trials = 0;
  #trialTime = TRIAL_TIME;
  /** Whether a SEND may be the cause, so that all suspects are first tried together. */
  #mayBeSend = false;
  /** Whether the last end was put down to a SEND without a trial. */
  #excused = false;

  constructor(clock: FullClock) {
    this.#clock = clock;
  }

  get searching(): boolean {
    return this.#suspects.length > 0;
  }

  noteSubscribe(subscriber: Subscriber): void {
    const at = this.#clock.now();
    this.#recent.push({ subscriber, at });
    while (at - (this.#recent.peek()?.at as number) > SUSPECT_FOR) this.#recent.shift();
  }

  /** Narrows the suspects down. Returns whether the connection ended over a trial. */
  connectionEnded({ outcome, blame }: Ending): boolean {
    const now = this.#clock.now();
    const recent = this.#recent.clear().filter(({ at }) => now - at <= SUSPECT_FOR);
    const onTrial = this.#onTrial.splice(0);
    const wasExcused = this.#excused;
    this.#excused = false;
    if (blame.kind !== 'unnamed' || recent.length + onTrial.length === 0) return false;
    this.#mayBeSend = blame.afterSend && onTrial.length === 0;
    this.#excused = this.#mayBeSend && !wasExcused;
    if (this.#excused) return false;
    this.#trialTime = Math.max(TRIAL_TIME, 2 * (now - (recent.at(-1)?.at ?? now)));
    this.#suspects = onTrial.length > 0 ? onTrial : recent.map(({ subscriber }) => subscriber);
    // After an earlier trial on the same connection, the ERROR might be a late answer to that.
    const denied = onTrial.length === 1 && this.#trials === 1 && onTrial[0];
    if (denied) {
      denied.detach();
      denied.end(
        causedBy(
          'BROKER_ERROR',
          `The server denied SUBSCRIBE to ${quote(denied.spec.destination)}`,
          outcome.error,
        ),
      );
    }
    return onTrial.length > 0;
  }

  /** Resolves when every suspect is subscribed, or the connection has ended. */
  async run(connection: Connection, subscribe: (subscriber: Subscriber) => void): Promise<void> {
    for (this.#trials = 1; ; this.#trials++) {
      this.#suspects = this.#suspects.filter(({ due }) => due);
      if (!connection.open || !this.searching) return;
      this.#onTrial = this.#suspects.slice(0, Math.ceil(this.#suspects.length / (this.#mayBeSend ? 1 : 2)));
      for (const subscriber of this.#onTrial) subscribe(subscriber);
      await connection.endsWithin(this.#trialTime);
      if (!connection.open) return;
      this.#onTrial = [];
    }
  }
}
