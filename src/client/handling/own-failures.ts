// Decides whether a job (one call of a handler) is to blame when a SEND made by its handler fails. A SEND may
// fail just because the broker refused another job's SEND (see `publishing/refusals.ts`). The handler is then
// called again, without using up a retry and without `onFailure`.
//
// When the broker refuses a SEND on the consumers' connection, it usually closes that connection and
// redelivers the job. The job that caused the refusal may then find its destination blocked, just as the
// innocent jobs do. To tell them apart, the consumer remembers the messages whose own SEND was refused.

import { StompError } from '../../protocol/errors.js';
import { SendFailure } from '../connecting/send-failure.js';
import { withoutDeliveryHeaders } from '../publishing/passed-on.js';
import type { Delivery } from '../subscribing/delivery.js';
import { findCauses } from './causes.js';

/**
 * If the connection closes once while a job's SEND is in flight, the network may be the cause. After this
 * many closes, the client assumes that the broker is refusing that SEND.
 */
const CLOSES_TO_BLAME = 2;
const REMEMBERED = 1024;

export class OwnFailures {
  /**
   * For each message's fingerprint: how many connections have closed while its handler's SEND was the only
   * one being tried. A refusal by an ERROR frame is certain, so it adds `CLOSES_TO_BLAME` at once.
   */
  readonly #closes = new Map<string, number>();

  /**
   * Call once for each failure of a job. If the job failed because of a SEND and is not to blame, returns the
   * error of that SEND. Returns `undefined` if the failure counts against the job.
   */
  excuse(deliveries: readonly Delivery[], error: unknown): SendFailure | undefined {
    const causes = findCauses(error, (each) => each instanceof StompError) as StompError[];
    const cause = causes.find((each) => !(each instanceof SendFailure)) ?? causes[0];
    const failure = cause instanceof SendFailure ? cause : undefined;
    if (!failure && cause?.code !== 'BROKER_ERROR') return undefined;
    // Never excuse a message that the broker would not redeliver, as from a topic. Unlimited retries would
    // hold up the messages behind it.
    if (deliveries.some(({ redelivers }) => redelivers === 'no')) return undefined;
    if (failure?.involvement === 'bystander') return failure;

    const keys = deliveries.map(fingerprint);
    if (failure?.involvement !== 'blocked')
      for (const key of keys) this.#count(key, failure ? 1 : CLOSES_TO_BLAME);
    return keys.some((key) => (this.#closes.get(key) ?? 0) >= CLOSES_TO_BLAME) ? undefined : failure;
  }

  /**
   * How often the broker has refused this job's SEND, counting earlier deliveries of the same messages. A batch
   * gets the lowest count among its messages, so that each of them has all its retries.
   */
  refusalsOf(deliveries: readonly Delivery[]): number {
    if (this.#closes.size === 0) return 0;
    return Math.min(
      ...deliveries.map((each) => Math.floor((this.#closes.get(fingerprint(each)) ?? 0) / CLOSES_TO_BLAME)),
    );
  }

  /**
   * Call for a job that will not be redelivered, so that a later message with the same content is not blamed
   * for this job's refusals.
   */
  forget(deliveries: readonly Delivery[]): void {
    if (this.#closes.size === 0) return;
    // After an ERROR the broker may be closing the connection. The job's ACK would then be lost, and it would
    // be redelivered after all.
    for (const delivery of deliveries)
      if (delivery.attachment.connection.usable) this.#closes.delete(fingerprint(delivery));
  }

  #count(key: string, more: number): void {
    this.#closes.set(key, (this.#closes.get(key) ?? 0) + more);
    const [oldest = ''] = this.#closes.keys();
    if (this.#closes.size > REMEMBERED) this.#closes.delete(oldest);
  }
}

/**
 * Identifies a message across redeliveries, by its body and its own headers. `message-id` cannot be used,
 * because RabbitMQ and Artemis change it on redelivery.
 */
function fingerprint({ frame: { headers, body }, attachment }: Delivery): string {
  const hash = body.reduce((sum, byte) => (Math.imul(sum, 31) + byte) | 0, body.length);
  return `${hash} ${Object.entries(withoutDeliveryHeaders(headers, attachment.dialect)).sort()}`;
}
