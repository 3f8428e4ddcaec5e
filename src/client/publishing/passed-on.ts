import type { Dialect, MessageRules } from '../../brokers/dialect.js';
import {
  createHeaders,
  type FrameHeaders,
  type OutgoingHeaders,
  type WritableHeaders,
} from '../../protocol/frame.js';

/** What describes one delivery on any broker. Brokers refuse these in a SEND, or trip over them. */
const PROTOCOL_HEADERS =
  /^(message-id|subscription|ack|redelivered|destination|receipt|transaction|content-length|persistent)$/;

/** What a broker adds to a MESSAGE, and nobody writes by hand. */
const BROKER_MARKS = ['ack', 'redelivered', 'content-length'];

/** The prototype of headers that hide something. A log or an archive still gets all of them. */
const SHOWS_ALL = Object.create(null, {
  toJSON: { value: allHeaders, writable: true },
  [Symbol.for('nodejs.util.inspect.custom')]: { value: allHeaders },
});

function allHeaders(this: FrameHeaders): FrameHeaders {
  return Object.fromEntries(Object.getOwnPropertyNames(this).map((name) => [name, this[name]]));
}

/**
 * Received headers in which the sender's instructions to the broker are not enumerable. They can still
 * be read, but `{ ...message.headers }` leaves them behind, so one that is in a copy was put there on purpose.
 * The given object is left as it is, because `onFrame` may have kept it.
 */
export function withInstructionsHidden(headers: FrameHeaders, { messages }: Dialect): FrameHeaders {
  if (!hasInstructions(headers, messages)) return headers;
  const copy = Object.create(SHOWS_ALL);
  for (const name in headers) {
    const value = headers[name];
    if (messages.isInstruction?.(name, headers))
      Object.defineProperty(copy, name, { value, writable: true, configurable: true });
    else copy[name] = value;
  }
  return copy;
}

function hasInstructions(headers: FrameHeaders, messages: MessageRules): boolean {
  for (const name in headers) if (messages.isInstruction?.(name, headers)) return true;
  return false;
}

/**
 * Whether these are a received message's headers, or a copy of them. Callers have headers of their own
 * named `message-id`, `subscription` or `destination`, so a copy that lacks one needs a broker's mark too.
 */
export function wereReceived(headers: OutgoingHeaders, { messages }: Dialect): boolean {
  const { 'message-id': id, subscription, destination } = headers;
  if (id !== undefined && subscription !== undefined) return true;
  if (destination === undefined || (id ?? subscription) === undefined) return false;
  return BROKER_MARKS.some((name) => typeof headers[name] === 'string') || !!messages.bearsMark?.(headers);
}

/** The headers that belong to the message itself. Received values are strings, so any other is the caller's own. */
export function withoutDeliveryHeaders(headers: OutgoingHeaders, { messages }: Dialect): WritableHeaders {
  const kept = createHeaders<OutgoingHeaders[string]>();
  for (const [name, value] of Object.entries(headers)) {
    const ofDelivery =
      typeof value === 'string' && (PROTOCOL_HEADERS.test(name) || messages.describesDelivery?.(name, value));
    if (!ofDelivery) kept[name] = value;
  }
  return kept;
}
