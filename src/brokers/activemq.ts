import type { Dialect } from './dialect.js';
import { jmsMessages } from './jms.js';
import { plain } from './plain.js';

/** ActiveMQ Classic. */
export const activemq: Dialect = {
  ...plain,
  name: 'activemq',
  recognises: ({ headers }) => /^ActiveMQ\//.test(headers.server ?? ''),
  wire: {
    readsEscapes: (agreed) => (agreed === '1.0' ? '1.1' : agreed),
    unescapesConnect: true,
    webSocketTextOnly: true,
  },
  destinations: { isTopic: (destination) => /^\/(temp-)?topic\//.test(destination) },
  messages: jmsMessages,
  subscriptions: {
    selectors: true,
    prefetch: (messages) => ({ 'activemq.prefetchSize': messages }),
    durable: { needsClientId: true, headers: ({ name }) => ({ 'activemq.subscriptionName': name }) },
  },
  replies: { queue: (unique) => `/temp-queue/${unique}` },
  errors: { namesReceipts: true },
};
