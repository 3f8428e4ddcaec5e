import { describe, printable, StompError } from '../../protocol/errors.js';
import {
  createHeaders,
  type Frame,
  headerValues,
  type OutgoingHeaders,
  type WritableHeaders,
} from '../../protocol/frame.js';
import type { WaitOptions } from '../../support/wait.js';
import { withoutDeliveryHeaders } from '../publishing/passed-on.js';
import { isText } from '../publishing/send-frame.js';
import { type Delivery, destinationOf, isOurs, redelivers, wasTransferred } from './delivery.js';
import type { RequeueOptions } from './message.js';

// These three are stored with users' messages, so their names and formats must never change.
const REQUEUE_COUNT = 'x-requeue-count';
const ORIGIN = 'x-original-destination';
const ERROR = 'x-error';

/** What a copy is made of. It is the user's view of the message, which they may have changed. */
type Original = Pick<Frame, 'headers' | 'body' | 'repeatedHeaders'>;

export function requeue(delivery: Delivery, content: Original, options: RequeueOptions): Promise<boolean> {
  const { maxRedeliveries = 6, deadLetter: deadLetterQueue = '/queue/DLQ', ...limits } = options;
  const { subscription, ledger } = delivery.origin;
  const { destinations, messages } = ledger.connection.dialect;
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
    return Promise.resolve(putBack(delivery, count + 1));
  }
  // A subscription with wildcards, or to several queues, is not somewhere to send to.
  const isPattern = !destinations.noWildcards && /[*>#,]/.test(subscription.destination);
  const queue = isPattern ? destinationOf(delivery) : subscription.destination;
  const marks: WritableHeaders = { [REQUEUE_COUNT]: count + 1 };
  for (const name of messages.keptOnRequeue ?? [])
    if (content.headers[name]) marks[name] = content.headers[name];
  return move(delivery, content, queue, marks, limits);
}

/** Whether it is a dead letter that came from `destination`, so that sending it there would go in a circle. */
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
  const reason = printable(delivery.origin.ledger.connection.redact(describe(error))) || 'unknown';
  return move(delivery, content, destination, { [ORIGIN]: destinationOf(delivery), [ERROR]: reason }, limits);
}

/** Where a copy might reach other subscribers or lack its content, the message is queued here again, still unacknowledged. */
function putBack(delivery: Delivery, count: number): boolean {
  const { frame, origin, entry } = delivery;
  if (delivery.moved || !isOurs(delivery) || !origin.putBack) return false;
  checkBody(delivery);
  const headers = Object.assign(createHeaders(), frame.headers, { [REQUEUE_COUNT]: `${count}` });
  origin.putBack({ ...delivery, frame: { ...frame, headers } });
  delivery.moved = true;
  delivery.entry = { ...entry, ackState: undefined };
  return true;
}

/** Publishes a copy, and acknowledges the original only when the broker has confirmed that. */
async function move(
  delivery: Delivery,
  content: Original,
  destination: string,
  marks: OutgoingHeaders,
  limits?: WaitOptions,
): Promise<boolean> {
  const { frame, entry, origin } = delivery;
  const { ledger, work, publish } = origin;
  const { dialect } = ledger.connection;
  if (delivery.moved || !isOurs(delivery)) return false;
  checkBody(delivery);
  ledger.reserve(entry);
  delivery.moved = true;

  const headers = withoutDeliveryHeaders(content.headers, dialect);
  for (const [name] of content.repeatedHeaders ?? [])
    if (name in headers) headers[name] = headerValues(content, name);
  Object.assign(headers, dialect.destinations.routing?.('SEND', destination));
  const type = dialect.messages.typeOf?.(frame);
  const messageType = type !== 'bytes' && isText(content.body) ? 'text' : 'bytes';
  const again = redelivers(origin, frame.headers);

  return work.during(async () => {
    try {
      const resend = ledger.connection.dialectFor('SEND', destination).reliable && again !== 'yes';
      await publish(
        destination,
        content.body,
        { ...limits, headers, messageType, resend },
        { own: marks, cause: frame.headers },
      );
    } catch (error) {
      delivery.moved = false;
      throw error;
    } finally {
      ledger.release(entry);
    }
    if (type === 'unknown' && again !== 'no') keepOriginal(delivery);
    else ledger.settle(entry, 'ACK', true);
    return true;
  });
}

/** The copy of a JMS map or object has no content, so the broker must keep the original too. */
function keepOriginal({ origin: { ledger }, frame, entry }: Delivery): void {
  const { dialect, info } = ledger.connection;
  if (info.features.reject && dialect.acks.keepsRejected?.(frame.headers)) {
    ledger.settle(entry, 'reject', true);
    return;
  }
  ledger.hold(entry);
  throw new StompError(
    'UNSUPPORTED',
    'The message may be a JMS map or object, which STOMP cannot copy. Its headers were dead-lettered, and it stays unacknowledged',
  );
}

function checkBody(delivery: Delivery): void {
  if (wasTransferred(delivery))
    throw new StompError(
      'INVALID_FRAME',
      'Cannot copy the message: its body was transferred with postMessage()',
    );
}
