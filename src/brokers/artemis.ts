import type { Dialect } from './dialect.js';
import { jmsMessages } from './jms.js';
import { plain } from './plain.js';

/** Artemis counts its window in bytes, so a message is taken to be this large. */
const MESSAGE_BYTES = 4096;

/** A window of 0 delivers one message at a time. */
const prefetchBytes = (messages: number): number => (messages === 1 ? 0 : messages * MESSAGE_BYTES);

/** ActiveMQ Artemis. */
export const artemis: Dialect = {
  ...plain,
  name: 'artemis',
  // On 1.0 it leaves `server` out, but its session ids have a shape of their own.
  recognises: ({ headers: { server, session = '' } }) =>
    server ? server.startsWith('ActiveMQ-Artemis/') : /^[\da-f]{8}$/.test(session),
  transactions: 'sendsOnly',
  wire: {
    writesEscapes: (agreed) => (agreed === '1.1' ? '1.2' : agreed),
    idleBeatInterval: 20_000,
    webSocketMessageBytes: 65_536,
  },
  destinations: {
    ...plain.destinations,
    // The stock acceptor gives the prefixes no meaning, and would treat a queue as a topic.
    routing(command, destination) {
      const kind = /^\/(queue|topic)\//.exec(destination)?.[1];
      if (!kind) return undefined;
      return {
        [command === 'SEND' ? 'destination-type' : 'subscription-type']:
          kind === 'queue' ? 'ANYCAST' : 'MULTICAST',
      };
    },
  },
  messages: jmsMessages,
  subscriptions: {
    selectors: true,
    prefetch: (messages) => ({ 'consumer-window-size': prefetchBytes(messages) }),
    prefetchBytes,
    durable: { needsClientId: true, headers: ({ name }) => ({ 'durable-subscription-name': name }) },
  },
  // It takes a NACK as an ACK, and the message is gone.
  acks: { nack: false },
  replies: { queue: (unique) => `/topic/${unique}` },
  errors: {
    // Only a refused SUBSCRIBE goes without its receipt, and frames are handled in order.
    matchRefused: (text) =>
      /subscri|selector|permission/i.test(text) ? ({ command }) => command === 'SUBSCRIBE' : undefined,
    namesReceipts: true,
  },
};
