import type { Dialect } from './dialect.js';
import { plain } from './plain.js';

/** The broker of `stomp-actors/testing`. */
export const embedded: Dialect = {
  ...plain,
  name: 'embedded',
  recognises: ({ headers }) => headers.server === 'stomp-actors',
  messages: {
    ttl: (expiration) => ({ expiration }),
    delay: (delay) => ({ delay }),
    deliveryHeaders: /^(expiration|delay)$/,
  },
  subscriptions: {
    prefetch: (messages) => ({ 'prefetch-count': messages }),
    durable: { needsClientId: true, headers: ({ name }) => ({ 'durable-subscription-name': name }) },
  },
  replies: { queue: (unique) => `/topic/${unique}` },
  errors: { namesReceipts: true },
};
