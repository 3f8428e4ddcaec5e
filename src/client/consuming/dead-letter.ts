import { describe, printable, StompError } from '../../protocol/errors.js';
import { createHeaders, headerValues, type OutgoingHeaders } from '../../protocol/frame.js';
import type { WaitOptions } from '../../support/wait.js';
import { isText } from '../publishing/send-frame.js';
import { type Delivery, destinationOf } from './delivery.js';
import type { RequeueOptions } from './message.js';

// These three are stored with users' messages, so their names and formats must never change.
const REQUEUE_COUNT = 'x-requeue-count';
const ORIGIN = 'x-original-destination';
const ERROR = 'x-error';

/** What describes one delivery, not the message. Brokers refuse these, or trip over them. */
const PROTOCOL_HEADERS =
  /^(message-id|subscription|ack|redelivered|destination|receipt|transaction|content-length|persistent)$/;

export function requeue(delivery: Delivery, options: RequeueOptions): Promise<boolean> {
  const { origin, frame } = delivery;
  const { maxRedeliveries = 6, deadLetter: deadLetterQueue = '/queue/DLQ', ...limits } = options;
  const { dialect } = origin.ledger.connection;
  // A subscription with wildcards, or to several queues, is not somewhere to send to.
  const queue = /[*>#,]/.test(origin.destination) ? destinationOf(delivery) : origin.destination;
  if (dialect.destinations.isTopic(queue)) {
    throw new StompError('UNSUPPORTED', 'Cannot requeue from a topic: every subscriber would get the copy');
  }
  const earlier = frame.headers[REQUEUE_COUNT] ?? '';
  const count = /^\d+$/.test(earlier) ? Number(earlier) : 0;
  if (count >= maxRedeliveries)
    return deadLetter(delivery, deadLetterQueue, `Requeued ${count} times`, limits);
  const { expires, expiration } = frame.headers;
  return move(delivery, queue, { expires, expiration, [REQUEUE_COUNT]: count + 1 }, limits);
}

export function deadLetter(
  delivery: Delivery,
  destination: string,
  error: unknown,
  limits?: WaitOptions,
): Promise<boolean> {
  const reason = printable(delivery.origin.ledger.connection.redact(describe(error))) || 'unknown';
  return move(delivery, destination, { [ORIGIN]: destinationOf(delivery), [ERROR]: reason }, limits);
}

/** Publishes a copy, and acknowledges the original only when the broker has confirmed that. */
async function move(
  delivery: Delivery,
  destination: string,
  marks: OutgoingHeaders,
  limits?: WaitOptions,
): Promise<boolean> {
  const { frame, entry } = delivery;
  const { ledger, work, publish, redelivers } = delivery.origin;
  // If the broker will not deliver it again, ours is the only copy, whatever became of the connection.
  const onlyCopy = ledger.mode === 'auto' || (!redelivers && !ledger.live);
  if (delivery.moved || !(onlyCopy || ledger.reserve(entry))) return false;
  delivery.moved = true;

  const { messages, reliable } = ledger.connection.dialect;
  const headers = createHeaders<string[]>();
  for (const name of Object.keys(frame.headers)) {
    if (!PROTOCOL_HEADERS.test(name) && !messages.deliveryHeaders?.test(name))
      headers[name] = headerValues(frame, name);
  }
  const { 'content-length': length, 'content-type': type = '' } = frame.headers;
  // Artemis gives every message a length, so there the content type is the only sign of text.
  const wasText = (length === undefined || /^text\/|json|xml/.test(type)) && isText(frame.body);

  return work.during(async () => {
    try {
      const messageType = wasText ? 'text' : 'bytes';
      await publish(
        destination,
        frame.body,
        { ...limits, headers, messageType, resend: reliable && !redelivers },
        marks,
      );
    } catch (error) {
      delivery.moved = false;
      throw error;
    } finally {
      ledger.release(entry);
    }
    ledger.settle(entry, 'ACK');
    return true;
  });
}
