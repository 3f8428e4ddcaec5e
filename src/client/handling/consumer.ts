import { asyncDispose } from '../../support/globals.js';
import type { WaitOptions } from '../../support/wait.js';
import type { Subscriber } from '../subscribing/subscriber.js';
import { type ConsumerState, consumerState } from '../subscribing/subscription-state.js';

/** The message counts of a consumer or subscription: current ones, and totals so far. */
export interface ConsumerStats {
  /** Messages that have arrived and have not yet been passed to your code. */
  buffered: number;
  /** Handler calls, or iterations of a `for await` loop, that are in progress. */
  running: number;
  /** Messages that were passed to your code and are left unacknowledged. */
  held: number;
  /** Messages whose handler succeeded. For a subscription: messages that were ACKed, or need no ACK. */
  handled: number;
  /** Messages whose handler failed on its last attempt. For a subscription: messages that were NACKed. */
  failed: number;
}

/** A subscription whose messages go to a handler. */
export interface Consumer extends AsyncDisposable {
  /** The destination that it is subscribed to. */
  readonly destination: string;
  /**
   * The current state. An `error` event is emitted before it becomes `stalled`, or is `closed` by a failure.
   */
  readonly state: ConsumerState;
  /**
   * Resolves when the consumer has ended. The value is the error if the broker or a failure of the client
   * ended it, and otherwise `undefined`. Never rejects.
   */
  readonly closed: Promise<Error | undefined>;
  /** Returns the current message counts, and the totals so far. */
  stats(): ConsumerStats;
  /**
   * Passes no more messages to your code until `resume()`, even after a reconnect. Running handlers finish.
   */
  pause(): void;
  /** Ends a pause. */
  resume(): void;
  /**
   * Stops passing on messages, waits for running handlers and their ACKs, then unsubscribes. `timeout`
   * defaults to 10,000. A handler may call this but should not await it, because `close()` waits for that
   * handler.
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
