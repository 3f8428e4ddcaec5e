import { asyncDispose } from '../../support/globals.js';
import type { WaitOptions } from '../../support/wait.js';
import type { Subscriber } from '../subscribing/subscriber.js';
import { type ConsumerState, consumerState } from '../subscribing/subscription-state.js';

/** What a consumer or subscription holds now, and what it has done. */
export interface ConsumerStats {
  /** Messages that have come and wait to be handed over. */
  buffered: number;
  /** Calls of the handler, or bodies of a loop, that are in progress. */
  running: number;
  /** Messages that were handed over and are left unacknowledged. */
  held: number;
  /** Messages whose handler succeeded. Of a subscription: those that were acknowledged, or need no ack. */
  handled: number;
  /** Messages whose last try failed. Of a subscription: those that were NACKed. */
  failed: number;
}

/** A subscription whose messages go to a handler. */
export interface Consumer extends AsyncDisposable {
  /** What it is subscribed to. */
  readonly destination: string;
  /** What it is doing. Before it becomes `stalled`, or `closed` by a failure, there is an `error` event. */
  readonly state: ConsumerState;
  /** Resolves when it is over, with the error if the broker or a lost client ended it. Never rejects. */
  readonly closed: Promise<Error | undefined>;
  /** What it holds now, and what it has done. */
  stats(): ConsumerStats;
  /** Hands over no more messages until `resume()`, through reconnects too. Running handlers finish. */
  pause(): void;
  /** Ends a pause. */
  resume(): void;
  /**
   * Stops dispatch, waits for the work in hand and its acks, then unsubscribes. `timeout` defaults
   * to 10,000. A handler may call this, but would wait for itself if it awaited it.
   */
  close(options?: WaitOptions): Promise<void>;
}

export function consumerOf(
  subscriber: Subscriber,
  reader: { stats(): ConsumerStats; readonly blocked?: boolean },
): Consumer {
  return {
    destination: subscriber.spec.destination,
    get state() {
      const state = consumerState(subscriber.state, subscriber.inbox.paused);
      return state === 'active' && reader.blocked ? 'stalled' : state;
    },
    closed: subscriber.closed,
    stats: () => reader.stats(),
    pause: () => subscriber.pause(),
    resume: () => subscriber.resume(),
    close: (options) => subscriber.close(options),
    [asyncDispose]: () => subscriber.close(),
  };
}
