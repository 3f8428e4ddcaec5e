import type { Dialect } from './dialect.js';

/** The specification, for a server that is not recognised. The other dialects build on it. */
export const plain: Dialect = {
  name: 'plain',
  recognises: () => true,
  reliable: true,
  transactions: 'atomic',
  wire: {},
  destinations: { isTopic: (destination) => destination.startsWith('/topic/') },
  messages: {},
  subscriptions: {},
  acks: { nack: true },
  replies: {},
  errors: { loginRefused: /passcode|password|login|credential|authenticat|unauthori[sz]ed|forbidden|token/i },
};
