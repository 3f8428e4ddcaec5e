import { StompError } from '../../protocol/errors.js';
import { checkOptions } from '../../protocol/invalid-option.js';
import { abortReason, asyncIterator } from '../../support/globals.js';
import { ignore } from '../../support/guarded.js';
import { TimeSlice } from '../../support/time-slice.js';
import { remaining, WAIT_RULES, Wait, type WaitOptions } from '../../support/wait.js';
import type { AckEntry } from '../subscribing/ack-ledger.js';
import type { Delivery } from '../subscribing/delivery.js';
import type { Subscriber } from '../subscribing/subscriber.js';
import { type Consumer, type ConsumerStats, consumerOf } from './consumer.js';
import type { ClientContext } from './context.js';
import type { Message } from './message.js';
import { MessageChecks } from './message-checks.js';
import { ReceivedMessage } from './received-message.js';
import type { Schema } from './schema.js';

/** A subscription whose messages you take and acknowledge yourself. Leaving a `for await` closes it. */
export interface Subscription<Received extends Message = Message> extends Consumer, AsyncIterable<Received> {
  /**
   * Waits for the next message. Rejects with `TIMEOUT` if none comes within the `timeout` that you gave, and
   * with `CLOSED` once the subscription is closed.
   */
  receive(options?: WaitOptions): Promise<Received>;
  /**
   * Returns the next message without waiting, or `undefined` if none has arrived. With an async schema, a
   * message is returned only once its check has finished.
   */
  poll(): Received | undefined;
}

export function subscriptionOf(
  { clock, hooks }: ClientContext,
  subscriber: Subscriber,
  schema: Schema | undefined,
): Subscription {
  const { inbox, work } = subscriber;
  const waiting = new Set<Wait<Delivery | undefined>>();
  /**
   * Messages that the body of a `for await` loop is working on. `close()` waits for them, as it does for a
   * running handler.
   */
  const inProgress = new Set<AckEntry>();
  const slice = new TimeSlice();
  let handled = 0;
  let failed = 0;
  const checks =
    schema &&
    new MessageChecks(clock, schema, (delivery) => {
      release(delivery.entry);
      // Hold the invalid message, so that a cumulative ACK of a later message does not acknowledge it too.
      delivery.hold();
    });
  if (checks) subscriber.closed.then(() => checks.end());

  function open(delivery: Delivery): Message {
    const message = new ReceivedMessage(delivery);
    hooks?.received('subscribe', subscriber.spec.destination, message);
    checks?.start(delivery, message);
    return message;
  }

  /** The next message that has passed the schema, or nothing after `close()`. */
  async function receive(
    limits: WaitOptions,
    onTaken: (delivery: Delivery) => void = ignore,
  ): Promise<Message | undefined> {
    if (checks?.waiting) return checks.receive(limits);
    const startedAt = checks ? clock.now() : 0;
    const found = next(limits);
    const delivery = found instanceof Promise ? await found : found;
    if (!delivery) return undefined;
    onTaken(delivery);
    const message = open(delivery);
    return checks ? checks.receive(remaining(clock, limits, startedAt)) : message;
  }

  function poll(): Message | undefined {
    if (checks?.waiting) return checks.poll();
    const delivery = take();
    if (!delivery && subscriber.error) throw subscriber.error;
    const message = delivery && open(delivery);
    return checks ? checks.poll() : message;
  }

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
    if (inbox.size > 0 || subscriber.ended) inbox.yieldThen(serve);
    else subscriber.readerWaits();
    return wait.promise;
  }

  function release(entry: AckEntry | undefined): void {
    if (entry && inProgress.delete(entry)) work.leave();
  }

  function stats(): ConsumerStats {
    const unsettled = subscriber.attachment?.ledger.size ?? 0;
    const held = Math.max(0, unsettled - inbox.size - inProgress.size);
    return { buffered: inbox.size, running: inProgress.size, held, handled, failed };
  }

  function loop(): AsyncIterator<Message> {
    let current: AckEntry | undefined;
    const begin = ({ entry }: Delivery): void => {
      current = entry;
      if (!inProgress.has(entry)) work.enter();
      inProgress.add(entry);
    };
    return {
      async next() {
        release(current);
        const value = await receive({}, begin);
        return value ? { done: false, value } : { done: true, value };
      },
      async return() {
        release(current);
        await subscriber.close();
        return { done: true, value: undefined };
      },
    };
  }

  subscriber.readBy({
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
  });

  return Object.assign(consumerOf(subscriber, { stats }), {
    async receive(options: WaitOptions = {}) {
      checkOptions(options, WAIT_RULES);
      const message = await receive(options);
      if (!message) throw new StompError('CLOSED', 'The subscription is closed');
      return message;
    },
    poll,
    [asyncIterator]: loop,
  });
}
