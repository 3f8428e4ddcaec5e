import { StompError } from '../../protocol/errors.js';
import { checkOptions } from '../../protocol/invalid-option.js';
import { abortReason, asyncIterator } from '../../support/globals.js';
import { platform } from '../../support/platform.js';
import { TimeSlice } from '../../support/time-slice.js';
import { WAIT_RULES, Wait, type WaitOptions } from '../../support/wait.js';
import type { AckEntry } from './ack-ledger.js';
import { type Consumer, type ConsumerStats, consumerOf } from './consumer.js';
import type { ClientContext } from './context.js';
import type { Delivery } from './delivery.js';
import type { Message } from './message.js';
import { ReceivedMessage } from './received-message.js';
import { type Schema, whenValid } from './schema.js';
import type { Subscriber } from './subscriber.js';

/** A subscription whose messages you take and acknowledge yourself. Leaving a `for await` closes it. */
export interface Subscription<Received extends Message = Message> extends Consumer, AsyncIterable<Received> {
  /** The next message. Rejects with `TIMEOUT` if you gave a `timeout`, and with `CLOSED` at the end. */
  receive(options?: WaitOptions): Promise<Received>;
  /** The next message if one has arrived. With an async schema, if its check has finished too. */
  poll(): Received | undefined;
}

interface PendingCheck {
  readonly message: Promise<Message>;
  /** Set when the check is over: returns the message, or throws. */
  outcome?: () => Message;
}

export function subscriptionOf(
  { clock, hooks }: ClientContext,
  subscriber: Subscriber,
  schema: Schema | undefined,
): Subscription {
  const { inbox, work } = subscriber;
  const waiting = new Set<Wait<Delivery | undefined>>();
  /** Messages that the body of a loop is working on. Closing waits for them as for a handler. */
  const inProgress = new Set<AckEntry>();
  const slice = new TimeSlice();
  let handled = 0;
  let failed = 0;
  /** A message that `poll()` took, and whose async check had not finished. The next reader gets it. */
  let ahead: PendingCheck | undefined;

  function open(delivery: Delivery): Message | Promise<Message> {
    const message = new ReceivedMessage(delivery);
    hooks?.received('subscribe', subscriber.spec.destination, message);
    if (!schema) return message;
    const hold = (error: unknown): never => {
      release(delivery.entry);
      // So that a cumulative ACK of a later message does not take this one with it.
      delivery.origin.ledger.hold(delivery.entry);
      throw error;
    };
    try {
      const checked = whenValid(message, schema, () => message);
      return checked instanceof Promise ? checked.catch(hold) : checked;
    } catch (error) {
      return hold(error);
    }
  }

  function takeAhead(): Promise<Message> {
    const { message } = ahead as PendingCheck;
    ahead = undefined;
    return message;
  }

  function poll(): Message | undefined {
    if (ahead) {
      const { outcome } = ahead;
      if (outcome) ahead = undefined;
      return outcome?.();
    }
    const delivery = take();
    if (!delivery && subscriber.error) throw subscriber.error;
    const message = delivery && open(delivery);
    if (!(message instanceof Promise)) return message;
    const checking: PendingCheck = { message };
    message.then(
      (valid) => {
        checking.outcome = () => valid;
      },
      (error) => {
        checking.outcome = () => {
          throw error;
        };
      },
    );
    ahead = checking;
    return undefined;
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
    const item = (value: Message): IteratorResult<Message> => ({ done: false, value });
    const handOver = (
      delivery: Delivery | undefined,
    ): IteratorResult<Message> | Promise<IteratorResult<Message>> => {
      if (!delivery) return { done: true, value: undefined };
      current = delivery.entry;
      if (!inProgress.has(current)) work.enter();
      inProgress.add(current);
      const message = open(delivery);
      return message instanceof Promise ? message.then(item) : item(message);
    };
    return {
      async next() {
        release(current);
        if (ahead) return item(await takeAhead());
        const delivery = next({});
        return handOver(delivery instanceof Promise ? await delivery : delivery);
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
      if (ahead) return takeAhead();
      const delivery = await next(options);
      if (!delivery) throw new StompError('CLOSED', 'The subscription is closed');
      return open(delivery);
    },
    poll,
    [asyncIterator]: loop,
  });
}
