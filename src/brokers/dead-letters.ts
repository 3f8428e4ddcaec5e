// What the command needs to know of each broker, to look into a queue and to send its messages elsewhere.
// It is apart from the dialects so that a page's bundle leaves it out.

import type { FrameHeaders, OutgoingHeaders } from '../protocol/frame.js';
import type { BrokerName } from './wire.js';

export interface DeadLetterRules {
  /** The name under which to use a queue that exists. Two names of one queue give the same. */
  existing?(queue: string): string;
  /** Where the broker's own mark says that a dead letter came from. */
  origin?(message: FrameHeaders): string | undefined;
  /** The headers of that mark, where passing a message on would not drop them. */
  readonly marks?: RegExp;
  /** The headers to change on the copy of a message that is sent to this queue. */
  send?(queue: string, message: FrameHeaders): OutgoingHeaders;
  /** The headers that make a SUBSCRIBE mean a queue, whatever its name. */
  readonly subscribe?: OutgoingHeaders;
  /** The SUBSCRIBE headers that show a queue without taking anything, and the test for the message that ends it. */
  readonly browse?: { readonly headers: OutgoingHeaders; isEnd(message: FrameHeaders): boolean };
  /** For a broker that confirms and drops a message for a missing queue: SUBSCRIBE headers that take no message. */
  readonly probe?: OutgoingHeaders;
  /** Its words for a queue that is missing, and those with which it refuses the probe of a queue that exists. */
  readonly missing?: RegExp;
  readonly found?: RegExp;
  /** A warning, if this version counts a message that is given back as a failed delivery. */
  warning?(server: string | undefined): string | undefined;
}

const rabbitmq: DeadLetterRules = {
  // `/queue/NAME` would create a queue that is gone, with none of its arguments.
  existing: (queue) => queue.replace(/^(\/(amq\/)?queue\/)?/, '/amq/queue/'),
  origin(message) {
    const queue = message['x-last-death-queue'] ?? message['x-first-death-queue'];
    return queue && `/queue/${queue.replaceAll('/', '%2F')}`;
  },
  marks: /^x-((first|last)-death-(queue|reason|exchange)|death)$/,
  // RabbitMQ puts this prefix before an AMQP reply address when it delivers, and does not take it off again.
  send: (_, message) => ({ 'reply-to': message['reply-to']?.replace(/^\/reply-queue\//, '') }),
  // STOMP cannot ask whether a queue exists. But only a stream takes this header, so any other queue refuses it.
  probe: { 'x-stream-offset': 'next' },
  missing: /NOT_FOUND/,
  found: /x-stream-offset/,
  warning: (server = '') =>
    /^RabbitMQ\/(4\.([3-9]|\d\d)|[5-9])/.test(server)
      ? undefined
      : "before 4.3, RabbitMQ counts this as a delivery of each message that stays, against a quorum queue's delivery limit",
};

const activemq: DeadLetterRules = {
  existing: (queue) => queue.replace(/^(\/queue\/|queue:\/\/)?/, '/queue/'),
  origin: (message) => message['original-destination'],
  marks: /^(dlqDeliveryFailureCause|originalExpiration)$/,
  browse: { headers: { browser: true }, isEnd: ({ browser }) => browser === 'end' },
};

const artemis: DeadLetterRules = {
  origin({ _AMQ_ORIG_ADDRESS: address, _AMQ_ORIG_QUEUE: queue = address, _AMQ_ORIG_ROUTING_TYPE: type }) {
    if (!address) return undefined;
    if (type === '0') return `topic://${address}`;
    return queue === address ? address : `${address}::${queue}`;
  },
  // A bare name would otherwise be a topic, which drops what nobody subscribes to. But `ADDRESS::QUEUE` may
  // name the queue of a topic's subscriber, which drops an ANYCAST message. With no type, it reaches either kind.
  send: (queue) => ({ 'destination-type': queue.includes('::') ? undefined : 'ANYCAST' }),
  subscribe: { 'subscription-type': 'ANYCAST' },
  probe: { 'subscription-type': 'ANYCAST', selector: '1 = 0' },
  missing: /does not exist/,
};

/** A message that it dead-letters keeps the `destination` that it was sent to. */
const embedded: DeadLetterRules = { origin: ({ destination }) => destination };

export const DEAD_LETTER_RULES: Record<BrokerName, DeadLetterRules> = {
  rabbitmq,
  activemq,
  artemis,
  embedded,
  spring: {},
  plain: {},
};

/** Whether a destination passes each message on to whoever listens just then, and so may drop it. */
export function isTopic(destination: string): boolean {
  return /(^|,)(\/((remote-)?temp-)?topic\/|\/exchange\/|(temp-)?topic:\/\/)/.test(destination);
}

/** Whether a queue belongs to one connection, and so is gone or out of reach. */
export function isPrivate(destination: string): boolean {
  return /^(\/(remote-)?temp-queue\/|\/reply-queue\/|temp-queue:\/\/)/.test(destination);
}
