import type { Dialect } from './dialect.js';
import { jms } from './jms.js';

/** ActiveMQ Classic. */
export const activemq: Dialect = {
  ...jms,
  name: 'activemq',
  recognises: ({ headers }) => /^ActiveMQ\//.test(headers.server ?? ''),
  readsEscapes: (agreed) => (agreed === '1.0' ? '1.1' : agreed),
  unescapesConnect: true,
  webSocketTextOnly: true,
  prefetch: (messages) => ({ 'activemq.prefetchSize': messages }),
  isTopic: (destination) => /^\/(temp-)?topic\//.test(destination),
  durable: { needsClientId: true, headers: ({ name }) => ({ 'activemq.subscriptionName': name }) },
  replyQueue: (unique) => `/temp-queue/${unique}`,
  namesReceipts: true,
};
