import type { Dialect } from './dialect.js';
import { WIRES } from './wire.js';

/** Spring's simple broker. Behind Spring's broker relay, the real broker's dialect applies. */
export const spring: Dialect = {
  name: 'spring',
  reliable: false,
  destinations: { fansOut: () => 'yes' },
  messages: {
    binaryContentType: 'application/octet-stream',
    // Elsewhere a controller may need the type to convert the body.
    mangles: (destination) => /^\/(topic|queue|exchange|amq|user)\//.test(destination),
  },
  subscriptions: { redelivers: () => 'no' },
  acks: { nack: false, disconnectSuffices: true },
  replies: {},
  errors: {
    survives: () => 'no',
    deniesBlindly: true,
    outage: WIRES.spring.outage,
    // All that a client hears when an interceptor throws.
    loginRefused: /clientInboundChannel/,
  },
};
