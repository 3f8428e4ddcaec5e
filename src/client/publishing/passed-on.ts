import type { Dialect, MessageRules } from '../../brokers/dialect.js';
import {
  createHeaders,
  type FrameHeaders,
  type OutgoingHeaders,
  type WritableHeaders,
} from '../../protocol/frame.js';

/** Headers that describe a single delivery, on any broker. Brokers refuse or mishandle them in a SEND. */
const PROTOCOL_HEADERS =
  /^(message-id|subscription|ack|redelivered|destination|receipt|transaction|content-length|persistent)$/;

/** Headers that a broker adds to a MESSAGE, and that a caller would not write by hand. */
const BROKER_MARKS = ['ack', 'redelivered', 'content-length'];

/**
 * The prototype of a headers object that has non-enumerable headers. It makes `JSON.stringify()` and Node's
 * `inspect()` show all of the headers, so that logs and archives are complete.
 */
const SHOWS_ALL = Object.create(null, {
  toJSON: { value: allHeaders, writable: true },
  [Symbol.for('nodejs.util.inspect.custom')]: { value: allHeaders },
});

function allHeaders(this: FrameHeaders): FrameHeaders {
  return Object.fromEntries(Object.getOwnPropertyNames(this).map((name) => [name, this[name]]));
}

/**
 * Returns the received headers, with those that instruct the broker (such as `expiration`) made
 * non-enumerable. They can still be read, but `{ ...message.headers }` does not copy them. So if such a
 * header is in a SEND, the caller put it there on purpose. The given object is not changed, because `onFrame`
 * may have kept it.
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
 * Whether these are a received message's headers, or a copy of them. `message-id` together with
 * `subscription` proves it. But callers also use these names, and `destination`, for headers of their own.
 * So if only one of the two is present, there must also be a `destination`, and a header or value that only a
 * broker would set.
 */
export function wereReceived(headers: OutgoingHeaders, { messages }: Dialect): boolean {
  const { 'message-id': id, subscription, destination } = headers;
  if (id !== undefined && subscription !== undefined) return true;
  if (destination === undefined || (id ?? subscription) === undefined) return false;
  return BROKER_MARKS.some((name) => typeof headers[name] === 'string') || !!messages.bearsMark?.(headers);
}

/**
 * Returns the headers without those that describe one delivery. Received values are always strings, so a
 * value of another type was set by the caller, and is kept.
 */
export function withoutDeliveryHeaders(headers: OutgoingHeaders, { messages }: Dialect): WritableHeaders {
  const kept = createHeaders<OutgoingHeaders[string]>();
  for (const [name, value] of Object.entries(headers)) {
    const ofDelivery =
      typeof value === 'string' && (PROTOCOL_HEADERS.test(name) || messages.describesDelivery?.(name, value));
    if (!ofDelivery) kept[name] = value;
  }
  return kept;
}
