import { describe, printable, StompError } from '../protocol/errors.js';
import { createHeaders, headerValues, type OutgoingHeaders } from '../protocol/frame.js';
import type { Message, Origin, RequeueOptions } from './message.js';
import { isText } from './send-frame.js';
import type { WaitOptions } from './wait.js';

// These three are stored with users' messages, so their names and formats must never change.
const REQUEUE_COUNT = 'x-requeue-count';
const ORIGIN = 'x-original-destination';
const ERROR = 'x-error';

/** What describes one delivery, not the message. Brokers refuse these, or trip over them. */
const PROTOCOL_HEADERS =
  /^(message-id|subscription|ack|redelivered|destination|receipt|transaction|content-length|persistent)$/;

/** Messages of `auto` subscriptions have no ledger entry to say that they were dealt with. */
const moved = new WeakSet<Message>();

export function requeue(message: Message, origin: Origin, options: RequeueOptions): Promise<boolean> {
  const { maxRedeliveries = 6, deadLetter: deadLetterQueue = '/queue/DLQ', ...limits } = options;
  const { dialect } = origin.ledger.connection;
  // A subscription with wildcards, or to several queues, is not somewhere to send to.
  const queue = /[*>#,]/.test(origin.destination) ? message.destination : origin.destination;
  if (dialect.isTopic(queue)) {
    throw new StompError('UNSUPPORTED', 'Cannot requeue from a topic: every subscriber would get the copy');
  }
  const earlier = message.headers[REQUEUE_COUNT] ?? '';
  const count = /^\d+$/.test(earlier) ? Number(earlier) : 0;
  if (count >= maxRedeliveries)
    return deadLetter(message, origin, deadLetterQueue, `Requeued ${count} times`, limits);
  const { expires, expiration } = message.headers;
  return move(message, origin, queue, { expires, expiration, [REQUEUE_COUNT]: count + 1 }, limits);
}

export function deadLetter(
  message: Message,
  origin: Origin,
  destination: string,
  error: unknown,
  limits?: WaitOptions,
): Promise<boolean> {
  const words = printable(origin.ledger.connection.redact(describe(error))) || 'unknown';
  return move(message, origin, destination, { [ORIGIN]: message.destination, [ERROR]: words }, limits);
}

/** Publishes a copy, and acknowledges the original only when the broker has confirmed that. */
async function move(
  message: Message,
  { ledger, work, publish, redelivers }: Origin,
  destination: string,
  marks: OutgoingHeaders,
  limits?: WaitOptions,
): Promise<boolean> {
  // If the broker will not deliver it again, ours is the only copy, whatever became of the connection.
  const onlyCopy = ledger.mode === 'auto' || (!redelivers && !ledger.live);
  if (moved.has(message) || !(onlyCopy || ledger.reserve(message))) return false;
  moved.add(message);

  const { deliveryHeaders, reliable } = ledger.connection.dialect;
  const headers = createHeaders<string[]>();
  for (const name of Object.keys(message.headers)) {
    if (!PROTOCOL_HEADERS.test(name) && !deliveryHeaders?.test(name))
      headers[name] = headerValues(message, name);
  }
  const { 'content-length': length, 'content-type': type = '' } = message.headers;
  // Artemis gives every message a length, so there the content type is the only sign of text.
  const wasText = (length === undefined || /^text\/|json|xml/.test(type)) && isText(message.body);

  return work.during(async () => {
    try {
      const messageType = wasText ? 'text' : 'bytes';
      await publish(
        destination,
        message.body,
        { ...limits, headers, messageType, resend: reliable && !redelivers },
        marks,
      );
    } catch (error) {
      moved.delete(message);
      throw error;
    } finally {
      ledger.release(message);
    }
    message.ack();
    return true;
  });
}
