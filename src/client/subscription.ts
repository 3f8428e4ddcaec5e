import { checkOptions } from '../actors/option-rules.js';
import { TimeSlice } from '../actors/time-slice.js';
import { StompError } from '../protocol/errors.js';
import type { FullClock } from '../transport/clock.js';
import { platform } from '../transport/platform.js';
import type { Inbox } from './inbox.js';
import { Delivery, type Message } from './message.js';
import { WAIT_RULES, Wait, type WaitOptions } from './wait.js';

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
    destination: inbox.interest.destination,
    closed: inbox.closed,
    close: (options) => inbox.close(options),
    [Symbol.asyncDispose]: () => inbox.close(),
  };
}

export function subscriptionOf(inbox: Inbox, clock: FullClock): Subscription {
  const waiting = new Set<Wait<Message | undefined>>();
  /** Messages that the body of a loop is working on. Closing waits for them as for a handler. */
  const inHand = new Set<Message>();
  const slice = new TimeSlice();

  function serve(): void {
    slice.restart();
    for (const wait of waiting) {
      const message = inbox.take();
      if (!message && !inbox.ended) return;
      waiting.delete(wait);
      if (!message && inbox.ended?.error) wait.reject(inbox.ended.error);
      else wait.resolve(message);
    }
  }

  /** The next message, or nothing after `close()`. */
  function next(limits: WaitOptions): Message | Promise<Message | undefined> {
    const ready = waiting.size === 0 && !slice.spent && !limits.signal?.aborted && inbox.take();
    if (ready) return ready;
    const wait = new Wait<Message | undefined>(clock, limits, (aborted) => {
      waiting.delete(wait);
      return aborted ? aborted.reason : new StompError('TIMEOUT', `No message within ${limits.timeout} ms`);
    });
    waiting.add(wait);
    if (inbox.size > 0 || inbox.ended) platform.later(serve);
    return wait.promise;
  }

  function putDown(message: Message | undefined): void {
    if (message && inHand.delete(message)) inbox.work.leave();
  }

  inbox.reader = { wake: serve, settled: putDown };

  return {
    ...consumerOf(inbox),
    async receive(options = {}) {
      checkOptions(options, WAIT_RULES);
      const message = await next(options);
      if (!message) throw new StompError('CLOSED', 'The subscription is closed');
      return message;
    },
    poll() {
      const message = inbox.take();
      if (!message && inbox.ended?.error) throw inbox.ended.error;
      return message;
    },
    [Symbol.asyncIterator]() {
      let current: Message | undefined;
      const handOver = (message: Message | undefined): IteratorResult<Message> => {
        if (!message) return { done: true, value: undefined };
        if (Delivery.originOf(message).ledger.mode !== 'auto') {
          current = message;
          inHand.add(message);
          inbox.work.enter();
        }
        return { done: false, value: message };
      };
      return {
        next() {
          putDown(current);
          const message = next({});
          return message instanceof Promise ? message.then(handOver) : Promise.resolve(handOver(message));
        },
        async return() {
          putDown(current);
          await inbox.close();
          return { done: true, value: undefined };
        },
      };
    },
  };
}
