// Dead letters and `requeue()`. Both publish a copy of the message, and acknowledge the original only when
// the broker has confirmed the copy. If the copy fails, the original stays with the broker.

import { describe, printable, StompError } from '../../protocol/errors.js';
import {
  type Frame,
  headerValues,
  type OutgoingHeaders,
  type WritableHeaders,
} from '../../protocol/frame.js';
import type { WaitOptions } from '../../support/wait.js';
import { withoutDeliveryHeaders } from '../publishing/passed-on.js';
import type { PublishOptions } from '../publishing/publish.js';
import { isText } from '../publishing/send-frame.js';
import type { Delivery } from '../subscribing/delivery.js';
import type { RequeueOptions } from './message.js';

// Brokers store these three headers with users' messages, so their names and formats must never change.
const REQUEUE_COUNT = 'x-requeue-count';
const ORIGIN = 'x-original-destination';
const ERROR = 'x-error';

/**
 * The parts of a message that are copied. They come from the user's `Message`, so a copy includes any changes
 * that the user made to them.
 */
type Original = Pick<Frame, 'headers' | 'body' | 'repeatedHeaders'>;

export function requeue(delivery: Delivery, content: Original, options: RequeueOptions): Promise<boolean> {
  const { maxRedeliveries = 6, deadLetter: deadLetterQueue = '/queue/DLQ', delay, ...limits } = options;
  const { headers: subscription, dialect, connection } = delivery.attachment;
  if (delay) connection.require('delay');
  const { destinations, messages } = dialect;
  const fansOut = destinations.fansOut({ subscription, message: delivery.frame.headers });
  if (fansOut === 'yes') {
    throw new StompError(
      'UNSUPPORTED',
      'Cannot requeue from a topic or a stream: every subscriber would get the copy',
    );
  }
  const earlier = content.headers[REQUEUE_COUNT] ?? '';
  const count = /^\d+$/.test(earlier) ? Number(earlier) : 0;
  if (count >= maxRedeliveries)
    return deadLetter(delivery, content, deadLetterQueue, `Requeued ${count} times`, limits);
  if (fansOut === 'unknown' || messages.typeOf?.(delivery.frame) === 'unknown') {
    if (delay)
      throw new StompError(
        'UNSUPPORTED',
        'Cannot requeue with a delay: the message may be a JMS map or object, or from a topic',
      );
    return Promise.resolve(putBack(delivery, count + 1));
  }
  // A destination with wildcards, or a list of queues, cannot be sent to. Use the message's own destination.
  const isPattern = !destinations.noWildcards && /[*>#,]/.test(subscription.destination);
  const queue = isPattern ? delivery.destination : subscription.destination;
  const marks: WritableHeaders = { [REQUEUE_COUNT]: count + 1 };
  for (const name of messages.keptOnRequeue ?? [])
    if (content.headers[name]) marks[name] = content.headers[name];
  return move(delivery, content, queue, marks, { ...limits, delay });
}

/** Whether the message was dead-lettered from `destination`, so that sending it back there could loop. */
export function cameFrom({ headers }: Original, destination: string): boolean {
  return headers[ORIGIN] === destination;
}

export function deadLetter(
  delivery: Delivery,
  content: Original,
  destination: string,
  error: unknown,
  limits?: WaitOptions,
): Promise<boolean> {
  const reason = printable(delivery.attachment.connection.redact(describe(error))) || 'unknown';
  return move(delivery, content, destination, { [ORIGIN]: delivery.destination, [ERROR]: reason }, limits);
}

/**
 * Requeues inside the client: the message goes to the back of the subscription's unread messages, and stays
 * unacknowledged. This is used when a published copy might reach other subscribers of a topic, or might lose
 * the content of a JMS map or object message.
 */
function putBack(delivery: Delivery, count: number): boolean {
  if (delivery.moved || !delivery.needsHandling) return false;
  checkBody(delivery);
  return delivery.putBack({ [REQUEUE_COUNT]: `${count}` });
}

/** Publishes a copy, and acknowledges the original only when the broker has confirmed that. */
async function move(
  delivery: Delivery,
  content: Original,
  destination: string,
  marks: OutgoingHeaders,
  options?: PublishOptions,
): Promise<boolean> {
  const { frame, entry, redelivers } = delivery;
  const { connection, dialect, ledger, subscriber, publish } = delivery.attachment;
  if (delivery.moved || !delivery.needsHandling) return false;
  checkBody(delivery);
  ledger.reserve(entry);
  delivery.moved = true;

  const headers = withoutDeliveryHeaders(content.headers, dialect);
  for (const [name] of content.repeatedHeaders ?? [])
    if (name in headers) headers[name] = headerValues(content, name);
  Object.assign(headers, dialect.destinations.routing?.('SEND', destination));
  const type = dialect.messages.typeOf?.(frame);
  const messageType = type !== 'bytes' && isText(content.body) ? 'text' : 'bytes';

  return subscriber.work.during(async () => {
    try {
      const resend = connection.dialectFor('SEND', destination).reliable && redelivers !== 'yes';
      await publish(
        destination,
        content.body,
        { ...options, headers, messageType, resend },
        { own: marks, cause: frame.headers },
      );
    } catch (error) {
      delivery.moved = false;
      delivery.answerFailed = true;
      throw error;
    } finally {
      ledger.release(entry);
    }
    if (type === 'unknown' && redelivers !== 'no') keepOriginal(delivery);
    else delivery.settle('ACK', true);
    return true;
  });
}

/**
 * STOMP does not show the content of a JMS map or object message, so the copy has none, and the original must
 * not be acknowledged. Rejects the original if the broker is sure to keep it in its own dead-letter queue.
 * Otherwise leaves it unacknowledged, and throws.
 */
function keepOriginal(delivery: Delivery): void {
  const { dialect, info } = delivery.attachment.connection;
  if (info.features.reject && dialect.acks.keepsRejected?.(delivery.frame.headers)) {
    delivery.settle('reject', true);
    return;
  }
  delivery.hold();
  throw new StompError(
    'UNSUPPORTED',
    'The message may be a JMS map or object, which STOMP cannot copy. Its headers were dead-lettered, and it stays unacknowledged',
  );
}

function checkBody(delivery: Delivery): void {
  if (delivery.wasTransferred)
    throw new StompError(
      'INVALID_FRAME',
      'Cannot copy the message: its body was transferred with postMessage()',
    );
}
