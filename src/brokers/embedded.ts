import type { Dialect } from './dialect.js';
import { plain, replyQueueAt } from './plain.js';

/** The broker of `stomp-actors/testing`. */
export const embedded: Dialect = {
  ...plain,
  name: 'embedded',
  isLocal: true,
  messages: {
    ttl: (expiration) => ({ expiration }),
    delay: (delay) => ({ delay }),
    keptOnRequeue: ['expiration'],
    isInstruction: (name) => name === 'expiration',
  },
  subscriptions: {
    redelivers: (source) =>
      source.subscription['durable-subscription-name'] || plain.destinations.fansOut(source) === 'no'
        ? 'yes'
        : 'no',
    prefetch: (messages) => ({ 'prefetch-count': messages }),
    durable: { needsClientId: true, headers: ({ name }) => ({ 'durable-subscription-name': name }) },
  },
  acks: { nack: true, requeue: { requeue: true }, reject: { requeue: false }, disconnectSuffices: true },
  replies: { shared: (unique) => replyQueueAt(`/topic/${unique}`) },
  errors: { survives: () => 'no', namesReceipts: true },
};
