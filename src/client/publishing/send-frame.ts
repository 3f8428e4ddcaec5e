import type { Dialect } from '../../brokers/dialect.js';
import { indexOfNul, toStrictText } from '../../protocol/bytes.js';
import { contentTypeFor } from '../../protocol/charset.js';
import { bodyBytes } from '../../protocol/encoder.js';
import { StompError } from '../../protocol/errors.js';
import type { Body, OutgoingFrame, OutgoingHeaders, WritableHeaders } from '../../protocol/frame.js';
import { invalidOption } from '../../protocol/invalid-option.js';
import { flag, object, oneOf, type Rules, whole, word } from '../../support/option-rules.js';
import type { Connection } from '../connecting/connection.js';
import { wereReceived, withoutDeliveryHeaders } from './passed-on.js';

/** What describes a message, beside its body. */
export interface MessageOptions {
  /** Any headers. `destination`, `receipt`, `transaction` and `content-length` belong to the library. */
  headers?: OutgoingHeaders;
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
  headers: object,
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
  body: Body,
  options: MessageOptions,
  own?: OutgoingHeaders,
): OutgoingFrame {
  const dialect = connection.dialectFor('SEND', destination);
  const { contentType, persistent, ttl, priority, delay } = options;
  const headers: WritableHeaders = { destination };
  if (dialect.destinations.routing) Object.assign(headers, dialect.destinations.routing('SEND', destination));
  // RabbitMQ reads `persistent:false` as a request for a transient queue, so "no" is said by silence.
  if (persistent !== false && dialect.reliable) headers.persistent = 'true';
  else if (persistent)
    throw new StompError('UNSUPPORTED', `The broker (${dialect.name}) does not store messages`);
  if (dialect.messages.binaryContentType && typeof body !== 'string' && !isText(body)) {
    headers['content-type'] = dialect.messages.binaryContentType;
  }

  const all = options.headers ? withUserHeaders(headers, options.headers, dialect) : headers;
  if (persistent !== undefined) all.persistent = headers.persistent;
  const type = contentType ?? all['content-type'];
  if (typeof type === 'string')
    all['content-type'] = typeof body === 'string' ? contentTypeFor(body, type) : type;
  if (dialect.messages.mangles?.(destination) && typeof body !== 'string')
    keepBinary(all, body, dialect.messages.binaryContentType as string);
  if (priority !== undefined) {
    connection.require('priority', dialect);
    all.priority = priority;
  }
  if (ttl) {
    connection.require('ttl', dialect);
    Object.assign(all, dialect.messages.ttl?.(ttl));
  }
  if (delay) {
    connection.require('delay', dialect);
    Object.assign(all, dialect.messages.delay?.(delay));
  }
  if (own) Object.assign(all, own);
  return {
    command: 'SEND',
    headers: all,
    body,
    contentLength: !(dialect.messages.jmsTypes && goesAsText(body, options)),
  };
}

function withUserHeaders(
  defaults: WritableHeaders,
  given: OutgoingHeaders,
  dialect: Dialect,
): WritableHeaders {
  const headers = wereReceived(given)
    ? {
        ...defaults,
        ...withoutDeliveryHeaders(given, dialect),
        ...dialect.destinations.routing?.('SEND', `${defaults.destination}`),
      }
    : { ...defaults, ...given };
  headers.destination = defaults.destination;
  if (headers.receipt !== undefined) headers.receipt = undefined;
  if (headers.transaction !== undefined) headers.transaction = undefined;
  return headers;
}

/** Spring delivers any other type of body as text, which bytes that are not UTF-8 do not survive. */
function keepBinary(headers: WritableHeaders, body: Body, binary: string): void {
  const given = `${headers['content-type']}`;
  if (given.startsWith(binary) || toStrictText(bodyBytes(body)) !== undefined) return;
  headers['content-type'] = binary;
  headers['x-original-content-type'] = given;
}

/** A JMS text message travels without a length, so it cannot hold a NUL. */
export function isText(body: Body): boolean {
  if (typeof body === 'string') return !body.includes('\0');
  const bytes = bodyBytes(body);
  return indexOfNul(bytes, 0) === -1 && toStrictText(bytes) !== undefined;
}

function goesAsText(body: Body, { messageType }: MessageOptions): boolean {
  if (messageType === undefined) return typeof body === 'string' && isText(body);
  if (messageType === 'text' && !isText(body))
    throw invalidOption('messageType', 'is "text", but the body is not UTF-8 without NUL');
  return messageType === 'text';
}
