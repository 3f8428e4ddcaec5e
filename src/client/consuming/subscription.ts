import { StompError } from '../../protocol/errors.js';
import { checkOptions } from '../../protocol/invalid-option.js';
import type { FullClock } from '../../support/clock.js';
import { platform } from '../../support/platform.js';
import { TimeSlice } from '../../support/time-slice.js';
import { WAIT_RULES, Wait, type WaitOptions } from '../../support/wait.js';
import type { AckEntry } from './ack-ledger.js';
import type { Delivery } from './delivery.js';
import type { Inbox } from './inbox.js';
import type { Message } from './message.js';
import { ReceivedMessage } from './received-message.js';

/** A subscription whose messages go to a handler. */
export interface Consumer extends AsyncDisposable {
  readonly destination: string;
  /** Resolves when it is over, with the error if the broker or a lost client ended it. Never rejects. */
  readonly closed: Promise<Error | undefined>;
  /**
   * Stops dispatch, waits for the work in hand and its acks, then unsubscribes. `timeout` defaults
   * to 10,000. A handler may call this, but would wait for itself if it awaited it.
   */
  close(options?: WaitOptions): Promise<void>;
}

/** A subscription whose messages you take and acknowledge yourself. Leaving a `for await` closes it. */
export interface Subscription extends Consumer, AsyncIterable<Message> {
  /** The next message. Rejects with `TIMEOUT` if you gave a `timeout`, and with `CLOSED` at the end. */
  receive(options?: WaitOptions): Promise<Message>;
  /** The next message if one has arrived. */
  poll(): Message | undefined;
}

export function consumerOf(inbox: Inbox): Consumer {
  return {
    destination: inbox.spec.destination,
    closed: inbox.closed,
    close: (options) => inbox.close(options),
    [Symbol.asyncDispose]: () => inbox.close(),
  };
}

export function subscriptionOf(inbox: Inbox, clock: FullClock): Subscription {
  const waiting = new Set<Wait<Delivery | undefined>>();
  /** Messages that the body of a loop is working on. Closing waits for them as for a handler. */
  const inProgress = new Set<AckEntry>();
  const slice = new TimeSlice();

  function serve(): void {
    slice.restart();
    for (const wait of waiting) {
      const delivery = inbox.take();
      if (!delivery && !inbox.ended) return;
      waiting.delete(wait);
      if (!delivery && inbox.ended?.error) wait.reject(inbox.ended.error);
      else wait.resolve(delivery);
    }
  }

  /** The next message, or nothing after `close()`. */
  function next(limits: WaitOptions): Delivery | Promise<Delivery | undefined> {
    const ready = waiting.size === 0 && !slice.spent && !limits.signal?.aborted && inbox.take();
    if (ready) return ready;
    const wait = new Wait<Delivery | undefined>(clock, limits, (aborted) => {
      waiting.delete(wait);
      return aborted ? aborted.reason : new StompError('TIMEOUT', `No message within ${limits.timeout} ms`);
    });
    waiting.add(wait);
    if (inbox.size > 0 || inbox.ended) platform.later(serve);
    return wait.promise;
  }

  function release(entry: AckEntry | undefined): void {
    if (entry && inProgress.delete(entry)) inbox.work.leave();
  }

  inbox.reader = { wake: serve, settled: release };

  return {
    ...consumerOf(inbox),
    async receive(options = {}) {
      checkOptions(options, WAIT_RULES);
      const delivery = await next(options);
      if (!delivery) throw new StompError('CLOSED', 'The subscription is closed');
      return new ReceivedMessage(delivery);
    },
    poll() {
      const delivery = inbox.take();
      if (!delivery && inbox.ended?.error) throw inbox.ended.error;
      return delivery && new ReceivedMessage(delivery);
    },
    [Symbol.asyncIterator]() {
      let current: AckEntry | undefined;
      const handOver = (delivery: Delivery | undefined): IteratorResult<Message> => {
        if (!delivery) return { done: true, value: undefined };
        current = delivery.entry;
        if (!inProgress.has(current)) inbox.work.enter();
        inProgress.add(current);
        return { done: false, value: new ReceivedMessage(delivery) };
      };
      return {
        next() {
          release(current);
          const delivery = next({});
          return delivery instanceof Promise ? delivery.then(handOver) : Promise.resolve(handOver(delivery));
        },
        async return() {
          release(current);
          await inbox.close();
          return { done: true, value: undefined };
        },
      };
    },
  };
}
