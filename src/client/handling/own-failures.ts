// Only a job's own failure counts against it. A send can also fail because the broker refused another job's send
// (see `publishing/refusals.ts`). The handler is then called again, which uses no retry and leads to no `onFailure`.
//
// A refusal on the first connection ends it, so the job comes again, and finds its destination blocked like every
// other job. To tell it from those, the consumer remembers the messages whose own send was refused.

import { StompError } from '../../protocol/errors.js';
import { withoutDeliveryHeaders } from '../publishing/passed-on.js';
import { SendFailure } from '../publishing/send-failure.js';
import type { Delivery } from '../subscribing/delivery.js';
import { findCauses } from './causes.js';

/** One close under a job's send may be a cut link. This many are taken for its refusal. */
const CLOSES_TO_BLAME = 2;
const REMEMBERED = 1024;

export class OwnFailures {
  /** For each message: how many connections have ended under its send alone. A refusal by ERROR counts as enough. */
  readonly #closes = new Map<string, number>();

  /** Call for each failure of a job. Returns the failed send, if that is why it failed and the job is not at fault. */
  excuse(deliveries: readonly Delivery[], error: unknown): SendFailure | undefined {
    const causes = findCauses(error, (each) => each instanceof StompError) as StompError[];
    const cause = causes.find((each) => !(each instanceof SendFailure)) ?? causes[0];
    const failure = cause instanceof SendFailure ? cause : undefined;
    if (!failure && cause?.code !== 'BROKER_ERROR') return undefined;
    // A message that the broker would not deliver again, as from a topic, must not hold up its feed.
    if (deliveries.some(({ redelivers }) => redelivers === 'no')) return undefined;
    if (failure?.involvement === 'bystander') return failure;

    const keys = deliveries.map(fingerprint);
    if (failure?.involvement !== 'blocked')
      for (const key of keys) this.#count(key, failure ? 1 : CLOSES_TO_BLAME);
    return keys.some((key) => (this.#closes.get(key) ?? 0) >= CLOSES_TO_BLAME) ? undefined : failure;
  }

  /** How often this job's send has been refused, over all its deliveries. */
  refusalsOf(deliveries: readonly Delivery[]): number {
    if (this.#closes.size === 0) return 0;
    return Math.max(
      ...deliveries.map((each) => Math.floor((this.#closes.get(fingerprint(each)) ?? 0) / CLOSES_TO_BLAME)),
    );
  }

  /** For a job that will not come again, so that another with the same content is not taken for it. */
  forget(deliveries: readonly Delivery[]): void {
    if (this.#closes.size > 0) for (const delivery of deliveries) this.#closes.delete(fingerprint(delivery));
  }

  #count(key: string, more: number): void {
    this.#closes.set(key, (this.#closes.get(key) ?? 0) + more);
    const [oldest = ''] = this.#closes.keys();
    if (this.#closes.size > REMEMBERED) this.#closes.delete(oldest);
  }
}

/** What stays the same when a message is delivered again. Its `message-id` does not, on RabbitMQ or Artemis. */
function fingerprint({ frame: { headers, body }, attachment }: Delivery): string {
  const hash = body.reduce((sum, byte) => (Math.imul(sum, 31) + byte) | 0, body.length);
  return `${hash} ${Object.entries(withoutDeliveryHeaders(headers, attachment.dialect)).sort()}`;
}
