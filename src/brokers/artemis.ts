import type { Dialect } from './dialect.js';
import { jms } from './jms.js';

/** Artemis counts its window in bytes, so a message is taken to be this large. */
const MESSAGE_BYTES = 4096;

/** A window of 0 delivers one message at a time. */
const prefetchBytes = (messages: number): number => (messages === 1 ? 0 : messages * MESSAGE_BYTES);

/** ActiveMQ Artemis. */
export const artemis: Dialect = {
  ...jms,
  name: 'artemis',
  // On 1.0 it leaves `server` out, but its session ids have a shape of their own.
  recognises: ({ headers: { server, session = '' } }) =>
    server ? server.startsWith('ActiveMQ-Artemis/') : /^[\da-f]{8}$/.test(session),
  writesEscapes: (agreed) => (agreed === '1.1' ? '1.2' : agreed),
  idleBeatInterval: 20_000,
  webSocketMessageBytes: 65_536,
  // It takes a NACK as an ACK, and the message is gone.
  nack: false,
  transactions: 'sendsOnly',
  prefetch: (messages) => ({ 'consumer-window-size': prefetchBytes(messages) }),
  prefetchBytes,
  // The stock acceptor gives the prefixes no meaning, and would treat a queue as a topic.
  routing(command, destination) {
    const kind = /^\/(queue|topic)\//.exec(destination)?.[1];
    if (!kind) return undefined;
    return {
      [command === 'SEND' ? 'destination-type' : 'subscription-type']:
        kind === 'queue' ? 'ANYCAST' : 'MULTICAST',
    };
  },
  durable: { needsClientId: true, headers: ({ name }) => ({ 'durable-subscription-name': name }) },
  replyQueue: (unique) => `/topic/${unique}`,
  // Only a refused SUBSCRIBE goes without its receipt, and frames are handled in order.
  blame: (words) =>
    /subscri|selector|permission/i.test(words) ? ({ command }) => command === 'SUBSCRIBE' : undefined,
  namesReceipts: true,
};
