import type { Dialect } from './dialect.js';
import { plain } from './plain.js';

/** The broker of `stomp-actors/testing`. */
export const embedded: Dialect = {
  ...plain,
  name: 'embedded',
  recognises: ({ headers }) => headers.server === 'stomp-actors',
  ttl: (expiration) => ({ expiration }),
  delay: (delay) => ({ delay }),
  prefetch: (messages) => ({ 'prefetch-count': messages }),
  durable: { needsClientId: true, headers: ({ name }) => ({ 'durable-subscription-name': name }) },
  replyQueue: (unique) => `/topic/${unique}`,
  deliveryHeaders: /^(expiration|delay)$/,
  namesReceipts: true,
};
