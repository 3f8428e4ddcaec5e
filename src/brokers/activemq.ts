import type { OutgoingHeaders } from '../protocol/frame.js';
import type { Answer, Dialect, Source } from './dialect.js';
import { groupOf, jmsMessages, textOrUnknown } from './jms.js';
import { plain, replyQueueAt, tooLarge } from './plain.js';

/** ActiveMQ Classic. */
export const activemq: Dialect = {
  ...plain,
  name: 'activemq',
  delaysSmallFrames: true,
  destinations: { fansOut: (source) => (isTopic(source) ? 'yes' : 'no') },
  messages: {
    ...jmsMessages,
    // Messages that show no group may all be of one.
    groupOf: (message) => groupOf(message) ?? '',
    showGroup: (group) => ({ JMSXGroupID: group, _AMQ_GROUP_ID: group }),
    typeOf: (message) => (message.headers['content-length'] === undefined ? textOrUnknown(message) : 'bytes'),
  },
  subscriptions: {
    redelivers,
    selectors: true,
    prefetch: (messages) => ({ 'activemq.prefetchSize': messages }),
    durable: { needsClientId: true, headers: ({ name }) => ({ 'activemq.subscriptionName': name }) },
  },
  // A NACK moves the message to ActiveMQ.DLQ, or drops it if it is not persistent.
  acks: {
    nack: true,
    nackRejects: true,
    nackOutsideTransactions: true,
    reject: {},
    keepsRejected: ({ persistent }) => persistent === 'true',
  },
  replies: {
    shared: (unique) => replyQueueAt(`/temp-queue/${unique}`),
    gone: /temp-(queue|topic):\/\/\S+ does not exist|deleted Destination/,
  },
  errors: {
    // What it cannot parse has no receipt to name, and ends the connection.
    survives: ({ headers }) => (headers['receipt-id'] ? 'yes' : 'unknown'),
    namesReceipts: true,
    silentClose: {
      causes: (bodyBytes, headers) => [
        ...tooLarge(bodyBytes),
        hasBadNumber(headers) && 'a priority or expires header that is not a number',
      ],
      likely: (_bodyBytes, headers) => !!headers && hasBadNumber(headers),
    },
  },
};

function hasBadNumber({ priority, expires }: OutgoingHeaders): boolean {
  return [priority, expires].some(
    (value) => value !== undefined && value !== null && !/^-?\d+$/.test(`${value}`),
  );
}

/** A list, or a name in JMS style, is judged by where the message says that it came from. */
function destinationIn({ subscription: { destination }, message }: Source): string {
  return /^\/[^,]*$/.test(destination) ? destination : (message.destination ?? destination);
}

function isTopic(source: Source): boolean {
  return /^\/(remote-)?(temp-)?topic\//.test(destinationIn(source));
}

function redelivers(source: Source): Answer {
  const { subscription } = source;
  if (/^\/(remote-)?temp-/.test(destinationIn(source))) return 'no';
  // It also reads the name of a durable subscription under an old misspelling.
  const durable = subscription['activemq.subscriptionName'] ?? subscription['activemq.subcriptionName'];
  return durable || !isTopic(source) ? 'yes' : 'no';
}
