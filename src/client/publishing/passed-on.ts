import type { Dialect } from '../../brokers/dialect.js';
import {
  createHeaders,
  type FrameHeaders,
  type OutgoingHeaders,
  type WritableHeaders,
} from '../../protocol/frame.js';

/** What describes one delivery on any broker. Brokers refuse these in a SEND, or trip over them. */
const PROTOCOL_HEADERS =
  /^(message-id|subscription|ack|redelivered|destination|receipt|transaction|content-length|persistent)$/;

/**
 * Makes the sender's instructions to the broker non-enumerable in received headers. They can still
 * be read, but `{ ...message.headers }` leaves them behind, so one that is in a copy was put there on purpose.
 */
export function hideInstructions(headers: FrameHeaders, { messages }: Dialect): void {
  if (!messages.instructions) return;
  for (const name of messages.instructions(headers)) {
    if (headers[name] === undefined) continue;
    Object.defineProperty(headers, name, { enumerable: false });
    if (!('toJSON' in headers)) Object.defineProperty(headers, 'toJSON', { value: allHeaders });
  }
}

/** A log or an archive must not lack the hidden ones. */
function allHeaders(this: FrameHeaders): FrameHeaders {
  const names = Object.getOwnPropertyNames(this).filter((name) => name !== 'toJSON');
  return Object.fromEntries(names.map((name) => [name, this[name] as string]));
}

/** Whether these are a received message's headers, or a copy of them. */
export function wereReceived({ 'message-id': id, subscription, destination }: OutgoingHeaders): boolean {
  return id === undefined
    ? subscription !== undefined && destination !== undefined
    : subscription !== undefined || destination !== undefined;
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
