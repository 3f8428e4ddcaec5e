import { causedBy, quote } from '../../protocol/errors.js';
import type { FullClock } from '../../support/clock.js';
import { Queue } from '../../support/queue.js';
import type { Connection } from '../connecting/connection.js';
import type { Ending } from '../connecting/ending.js';
import type { Subscriber } from './subscriber.js';

/** An ERROR that arrives within this many ms of a SUBSCRIBE may be the refusal of that SUBSCRIBE. */
const SUSPECT_FOR = 5000;
/** The shortest time, in ms, that a trial waits for an ERROR before its subscriptions count as accepted. */
const TRIAL_TIME = 1000;

/**
 * Finds out which SUBSCRIBE Spring denied. Spring only sends an ERROR that names no frame, and closes the
 * connection. The suspects are the subscribers that wrote a SUBSCRIBE shortly before that ERROR.
 *
 * The search runs trials on the following connections. A trial subscribes half of the suspects, writes
 * nothing else, and waits to see whether the connection ends. If it does, only that half remain suspects.
 *
 * A denied SEND looks the same. So if a SEND had been written, the next connection restores all subscriptions
 * as usual, and trials start only if that connection ends in the same way. If a SEND may be the cause again,
 * the first trial subscribes all suspects together, to find out whether any of them is denied.
 */
export class DeniedSearch {
  readonly #clock: FullClock;
  readonly #recent = new Queue<{ subscriber: Subscriber; at: number }>();
  #suspects: Subscriber[] = [];
  #onTrial: Subscriber[] = [];
  /** The number of trials that have been started on this connection. */
  #trials = 0;
  #trialTime = TRIAL_TIME;
  /** Whether a SEND may have caused the ERROR. If so, the first trial subscribes all suspects together. */
  #mayBeSend = false;
  /** Whether the end of the previous connection was blamed on a SEND, so that no trial was started. */
  #blamedSend = false;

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

  /** Narrows down the suspects. Returns whether a SUBSCRIBE in a trial made the connection end. */
  connectionEnded({ outcome, blame }: Ending): boolean {
    const now = this.#clock.now();
    const recent = this.#recent.clear().filter(({ at }) => now - at <= SUSPECT_FOR);
    const onTrial = this.#onTrial.splice(0);
    const blamedSendBefore = this.#blamedSend;
    this.#blamedSend = false;
    if (blame.kind !== 'unnamed' || recent.length + onTrial.length === 0) return false;
    this.#mayBeSend = blame.afterSend && onTrial.length === 0;
    this.#blamedSend = this.#mayBeSend && !blamedSendBefore;
    if (this.#blamedSend) return false;
    this.#trialTime = Math.max(TRIAL_TIME, 2 * (now - (recent.at(-1)?.at ?? now)));
    this.#suspects = onTrial.length > 0 ? onTrial : recent.map(({ subscriber }) => subscriber);
    // Only the first trial on a connection is proof. In a later one, the ERROR might be a late answer to a
    // SUBSCRIBE of an earlier trial.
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
