import type { Frame, FrameHeaders } from '../protocol/frame.js';
import type { Answer, Dialect, ReplyRoute, Source } from './dialect.js';
import { jmsMessages, textOrUnknown } from './jms.js';
import { plain } from './plain.js';

/** Artemis counts its window in bytes, so a message is taken to be this large. */
const MESSAGE_BYTES = 4096;

/** A stock broker never deletes an address, so all clients share this one, each with a selector. */
const REPLIES = 'stomp-actors-replies';

/** A `reply-to` that JMS or `request()` chose, and no user. */
const MADE_UP_NAME = new RegExp(`^(temp-|topic://(${REPLIES}$|reply-[\\da-f-]{22,}$))`);

/** The headers by which a message shows that a core, OpenWire or AMQP client sent it. */
const OTHER_PROTOCOL = /^(__AMQ_CID$|__HDR_|JMS_AMQP_)/;

const DURABLE_HEADERS = ['durable-subscription-name', 'durable-subscriber-name', 'activemq.subscriptionName'];

const routingType = (kind: string | undefined): string => (kind === 'queue' ? 'ANYCAST' : 'MULTICAST');

/** ActiveMQ Artemis. */
export const artemis: Dialect = {
  ...plain,
  name: 'artemis',
  transactions: 'sendsOnly',
  destinations: {
    fansOut,
    // The stock acceptor gives the prefixes no meaning, and would treat a queue as a topic.
    routing(command, destination) {
      const kind = /^\/(queue|topic)\//.exec(destination)?.[1];
      if (!kind) return undefined;
      return { [command === 'SEND' ? 'destination-type' : 'subscription-type']: routingType(kind) };
    },
  },
  messages: { ...jmsMessages, typeOf },
  subscriptions: {
    redelivers,
    selectors: true,
    // A window of 0 delivers one message at a time, and one of -1 has no bound.
    prefetch: (messages) => ({ 'consumer-window-size': messages === 1 ? 0 : messages * MESSAGE_BYTES }),
    window: (bytes) => ({ bytes, messages: bytes >= 0 ? Math.max(1, bytes / MESSAGE_BYTES) : 0 }),
    durable: { needsClientId: true, headers: ({ name }) => ({ 'durable-subscription-name': name }) },
  },
  // It takes a NACK as an ACK, and the message is gone.
  acks: { nack: false },
  replies: {
    // JMS clients need the scheme in `reply-to`. A STOMP responder may take it as part of the address.
    shared: (_unique, idPrefix) => ({
      replyTo: `topic://${REPLIES}`,
      advice: ' (check the rights on it, and that it is not ANYCAST, or pass replyTo)',
      subscriptions: [REPLIES, `topic://${REPLIES}`].map((destination) => ({
        destination,
        'subscription-type': 'MULTICAST',
        selector: `JMSCorrelationID LIKE '${idPrefix}%'`,
      })),
    }),
    // Its own `auto` ack comes late, and fails the session if UNSUBSCRIBE is sooner. The queue goes anyway.
    single: (unique) => ({
      replyTo: `topic://${unique}`,
      subscriptions: [{ destination: unique, 'subscription-type': 'MULTICAST', ack: 'client' }],
    }),
    named(replyTo) {
      const target = jmsTarget(replyTo);
      if (!target) return undefined;
      const typed = { destination: target.destination, 'subscription-type': target.type };
      return { replyTo, subscriptions: [typed, { destination: replyTo }] };
    },
    route: routeReply,
    senderId: '__HDR_MESSAGE_ID',
  },
  errors: {
    // Only a refused SUBSCRIBE goes without its receipt, and frames are handled in order.
    matchRefused:
      (text) =>
      ({ command, headers }) =>
        command === 'SUBSCRIBE' &&
        !text.includes("permission='SEND'") &&
        (/subscri|selector|permission/i.test(text) ||
          (/AMQ339/.test(text) &&
            text.includes(`${headers?.destination}`.replace(/^\/(queue|topic)\//, '')))),
    // Frames that come behind a refused one are told only that the connection has ended.
    expected: /^AMQ3390(07|10)/,
    // On 1.2 it then closes the connection itself.
    endsSomeSubscription: /disconnected by server/,
    survives: () => 'unknown',
    namesReceipts: true,
  },
};

/** What a name in JMS style, such as `queue://orders`, stands for. */
function jmsTarget(name: string): { destination: string; type: string } | undefined {
  const [, kind, destination] = /^(?:temp-)?(queue|topic):\/\/(.+)/s.exec(name) ?? [];
  return destination ? { destination, type: routingType(kind) } : undefined;
}

/**
 * To a JMS requester `queue://r` means the queue `r`. To Artemis's STOMP side it is an address of that very name,
 * which a STOMP requester may have subscribed to instead.
 */
function routeReply(replyTo: string, request: FrameHeaders, ours: boolean): ReplyRoute | undefined {
  const target = jmsTarget(replyTo);
  if (!target) return undefined;
  const certain =
    ours || MADE_UP_NAME.test(replyTo) || Object.keys(request).some((name) => OTHER_PROTOCOL.test(name));
  return {
    destination: target.destination,
    headers: { 'destination-type': target.type },
    alsoToReplyTo: !certain,
  };
}

/** A bare name may be either kind of address. Only a routing type tells which. */
function fansOut({ subscription, message }: Source): Answer {
  // `address::queue` names one queue.
  if (subscription.destination.includes('::')) return 'no';
  const type = subscription['subscription-type'] ?? message['destination-type'];
  return type === undefined ? 'unknown' : type === 'MULTICAST' ? 'yes' : 'no';
}

function redelivers(source: Source): Answer {
  const topic = fansOut(source);
  if (topic === 'no' || DURABLE_HEADERS.some((name) => source.subscription[name])) return 'yes';
  return topic === 'yes' ? 'no' : 'unknown';
}

/** Every body has a length from 1.1 on, but that of a text message is written as the last header. */
function typeOf(message: Frame): 'text' | 'bytes' | 'unknown' {
  const position = Object.getOwnPropertyNames(message.headers).reverse().indexOf('content-length');
  return position > 0 || message.headers['content-length'] === '0' ? 'bytes' : textOrUnknown(message);
}
