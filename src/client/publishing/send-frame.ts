import type { Dialect } from '../../brokers/dialect.js';
import { bodyBytes } from '../../protocol/body.js';
import { indexOfNul, toStrictText } from '../../protocol/bytes.js';
import { contentTypeFor } from '../../protocol/charset.js';
import { StompError } from '../../protocol/errors.js';
import {
  type Body,
  createHeaders,
  type OutgoingFrame,
  type OutgoingHeaders,
  type WritableHeaders,
} from '../../protocol/frame.js';
import { invalidOption } from '../../protocol/invalid-option.js';
import { awaitedObject, flag, oneOf, type Rules, whole, word } from '../../support/option-rules.js';
import type { Connection } from '../connecting/connection.js';
import { wereReceived, withoutDeliveryHeaders } from './passed-on.js';
import { bodyOf, type Content } from './payload.js';

/** The options that describe a message, apart from its body. */
export interface MessageOptions {
  /** Extra headers. The library sets `destination`, `receipt`, `transaction` and `content-length` itself. */
  headers?: OutgoingHeaders;
  /** The `content-type` header. Default: `application/json` for an object or array, and otherwise none. */
  contentType?: string;
  /** Whether the broker stores it. Default `true`. */
  persistent?: boolean;
  /** Milliseconds until it expires. */
  ttl?: number;
  /** Higher goes first, on a queue that is set up for priorities. */
  priority?: number;
  /** Milliseconds until it is delivered. */
  delay?: number;
  /** What a JMS consumer gets. Default: `text` for a string and `bytes` for bytes. */
  messageType?: 'text' | 'bytes';
}

export const MESSAGE_RULES: Rules<MessageOptions> = {
  headers: awaitedObject,
  contentType: word,
  persistent: flag,
  ttl: whole(1),
  priority: whole(0, 255),
  delay: whole(0),
  messageType: oneOf('text', 'bytes'),
};

/** The SEND frame for a message, in the dialect of this connection. */
export function sendFrame(
  connection: Connection,
  destination: string,
  content: Content,
  options: MessageOptions,
  own?: OutgoingHeaders,
): OutgoingFrame {
  const dialect = connection.dialectFor('SEND', destination);
  const { contentType, persistent, ttl, priority, delay } = options;
  const body = bodyOf(content);
  const headers: WritableHeaders = createHeaders();
  headers.destination = destination;
  if (dialect.destinations.routing) Object.assign(headers, dialect.destinations.routing('SEND', destination));
  // RabbitMQ reads `persistent:false` as a request for a transient queue, so omit the header instead.
  const stored = persistent !== false && dialect.reliable ? 'true' : undefined;
  if (stored) headers.persistent = stored;
  else if (persistent)
    throw new StompError(
      'UNSUPPORTED',
      `The broker (${dialect.name}) does not store messages, so "persistent" cannot be true`,
    );
  if (dialect.messages.binaryContentType && typeof body !== 'string' && !isText(body)) {
    headers['content-type'] = dialect.messages.binaryContentType;
  }

  // Reserve a place for `content-type` before the user's headers; its value is set below. `HeadWriter` reuses
  // only the lines before the first one that changes, and the user's headers may change with each message.
  if (contentType || content !== body) headers['content-type'] = '';
  if (options.headers) addUserHeaders(headers, options.headers, destination, dialect);
  if (persistent !== undefined) headers.persistent = stored;
  const type =
    contentType ?? (content === body ? headers['content-type'] : jsonType(options.headers, dialect));
  if (typeof type === 'string')
    headers['content-type'] = typeof body === 'string' ? contentTypeFor(body, type) : type;
  // Without a content type, an empty text message looks like a JMS map message to a STOMP consumer, which
  // then could not copy it.
  else if (body === '' && dialect.messages.jmsTypes) headers['content-type'] ??= 'text/plain';
  if (dialect.messages.mangles?.(destination) && typeof body !== 'string')
    keepBinary(headers, body, dialect.messages.binaryContentType as string);
  if (priority !== undefined) {
    connection.require('priority', dialect);
    headers.priority = priority;
  }
  if (ttl) {
    connection.require('ttl', dialect);
    Object.assign(headers, dialect.messages.ttl?.(ttl));
  }
  if (delay) {
    connection.require('delay', dialect);
    Object.assign(headers, dialect.messages.delay?.(delay));
  } else if (delay === 0) {
    for (const name in dialect.messages.delay?.(0)) headers[name] = undefined;
  }
  const group = headers.JMSXGroupID ?? headers._AMQ_GROUP_ID;
  if (group !== undefined) Object.assign(headers, dialect.messages.showGroup?.(group));
  if (own) Object.assign(headers, own);
  const contentLength = dialect.messages.jmsTypes
    ? !goesAsText(body, options)
    : // Vert.x cannot parse `content-length:0`.
      dialect.name !== 'plain' || (typeof body === 'string' ? body.length : body.byteLength) > 0;
  return { command: 'SEND', headers, body, contentLength };
}

function addUserHeaders(
  headers: WritableHeaders,
  given: OutgoingHeaders,
  destination: string,
  dialect: Dialect,
): void {
  const passedOn = wereReceived(given, dialect);
  const source = passedOn ? withoutDeliveryHeaders(given, dialect) : given;
  // A spread would take longer than all the rest of a publish.
  for (const name in source) {
    // biome-ignore lint/suspicious/noPrototypeBuiltins: in a for-in loop, V8 makes only this form free.
    if (!Object.prototype.hasOwnProperty.call(source, name)) continue;
    const value = source[name];
    // An absent value must not erase a default, such as `persistent`.
    if (value === undefined || value === null) continue;
    if (name !== 'destination' && name !== 'receipt' && name !== 'transaction') headers[name] = value;
  }
  if (passedOn) Object.assign(headers, dialect.destinations.routing?.('SEND', destination));
}

/**
 * The content type for a JSON body. A `content-type` in headers that were copied from a received message is
 * ignored, because it describes that message's body.
 */
function jsonType(given: OutgoingHeaders | undefined, dialect: Dialect): string {
  return `${(given && !wereReceived(given, dialect) && given['content-type']) || 'application/json'}`;
}

/**
 * Spring delivers a body as text unless its content type is the one in `binary`. That corrupts bytes that are
 * not UTF-8, so give such a body that type, and keep the caller's type in `x-original-content-type`.
 */
function keepBinary(headers: WritableHeaders, body: Body, binary: string): void {
  const given = headers['content-type']?.toString();
  if (given?.startsWith(binary) || toStrictText(bodyBytes(body)) !== undefined) return;
  headers['content-type'] = binary;
  headers['x-original-content-type'] = given;
}

/** Whether a body can be a JMS text message. That is sent without `content-length`, so it cannot hold NUL. */
export function isText(body: Body): boolean {
  if (typeof body === 'string') return !body.includes('\0');
  const bytes = bodyBytes(body);
  return indexOfNul(bytes, 0) === -1 && toStrictText(bytes) !== undefined;
}

function goesAsText(body: Body, { messageType }: MessageOptions): boolean {
  if (messageType === undefined) return typeof body === 'string' && isText(body);
  if (messageType === 'text' && !isText(body))
    throw invalidOption('messageType', 'is "text", but the body is not UTF-8, or contains a NUL character');
  return messageType === 'text';
}
