import { StompError } from '../../protocol/errors.js';
import { checkOptions } from '../../protocol/invalid-option.js';
import type { FullClock } from '../../support/clock.js';
import { abortReason, asyncIterator } from '../../support/globals.js';
import { platform } from '../../support/platform.js';
import { TimeSlice } from '../../support/time-slice.js';
import { WAIT_RULES, Wait, type WaitOptions } from '../../support/wait.js';
import type { AckEntry } from './ack-ledger.js';
import { type Consumer, type ConsumerStats, consumerOf } from './consumer.js';
import type { Delivery } from './delivery.js';
import type { Message } from './message.js';
import { ReceivedMessage } from './received-message.js';
import type { Subscriber } from './subscriber.js';

/** A subscription whose messages you take and acknowledge yourself. Leaving a `for await` closes it. */
export interface Subscription extends Consumer, AsyncIterable<Message> {
  /** The next message. Rejects with `TIMEOUT` if you gave a `timeout`, and with `CLOSED` at the end. */
  receive(options?: WaitOptions): Promise<Message>;
  /** The next message if one has arrived. */
  poll(): Message | undefined;
}

export function subscriptionOf(subscriber: Subscriber, clock: FullClock): Subscription {
  const { inbox, work } = subscriber;
  const waiting = new Set<Wait<Delivery | undefined>>();
  /** Messages that the body of a loop is working on. Closing waits for them as for a handler. */
  const inProgress = new Set<AckEntry>();
  const slice = new TimeSlice();
  let handled = 0;
  let failed = 0;

  function take(): Delivery | undefined {
    const delivery = inbox.take();
    if (!delivery) subscriber.readerWaits();
    else if (!delivery.entry.ackState) handled++;
    return delivery;
  }

  function serve(): void {
    slice.restart();
    for (const wait of waiting) {
      const delivery = take();
      if (!delivery && !subscriber.ended) return;
      waiting.delete(wait);
      if (!delivery && subscriber.error) wait.reject(subscriber.error);
      else wait.resolve(delivery);
    }
  }

  /** The next message, or nothing after `close()`. */
  function next(limits: WaitOptions): Delivery | Promise<Delivery | undefined> {
    const ready = waiting.size === 0 && !slice.spent && !limits.signal?.aborted && take();
    if (ready) return ready;
    const wait = new Wait<Delivery | undefined>(clock, limits, (aborted) => {
      waiting.delete(wait);
      return aborted
        ? abortReason(aborted)
        : new StompError('TIMEOUT', `No message within ${limits.timeout} ms`);
    });
    waiting.add(wait);
    if (inbox.size > 0 || subscriber.ended) platform.later(serve);
    else subscriber.readerWaits();
    return wait.promise;
  }

  function release(entry: AckEntry | undefined): void {
    if (entry && inProgress.delete(entry)) work.leave();
  }

  function stats(): ConsumerStats {
    const unsettled = subscriber.origin?.ledger.size ?? 0;
    const held = Math.max(0, unsettled - inbox.size - inProgress.size);
    return { buffered: inbox.size, running: inProgress.size, held, handled, failed };
  }

  function loop(): AsyncIterator<Message> {
    let current: AckEntry | undefined;
    const handOver = (delivery: Delivery | undefined): IteratorResult<Message> => {
      if (!delivery) return { done: true, value: undefined };
      current = delivery.entry;
      if (!inProgress.has(current)) work.enter();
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
        await subscriber.close();
        return { done: true, value: undefined };
      },
    };
  }

  subscriber.reader = {
    wake: serve,
    get waiting() {
      return waiting.size > 0;
    },
    settled(entry, verdict) {
      if (verdict === 'ACK') handled++;
      else failed++;
      release(entry);
      if (waiting.size > 0) subscriber.readerWaits();
    },
  };

  return Object.assign(consumerOf(subscriber, { stats }), {
    async receive(options: WaitOptions = {}) {
      checkOptions(options, WAIT_RULES);
      const delivery = await next(options);
      if (!delivery) throw new StompError('CLOSED', 'The subscription is closed');
      return new ReceivedMessage(delivery);
    },
    poll() {
      const delivery = take();
      if (!delivery && subscriber.error) throw subscriber.error;
      return delivery && new ReceivedMessage(delivery);
    },
    [asyncIterator]: loop,
  });
}
