import type { Dialect } from './dialect.js';

/** Spring's simple broker. Behind Spring's broker relay, the real broker's dialect applies. */
export const spring: Dialect = {
  name: 'spring',
  recognises: ({ headers }, overWebSocket) => overWebSocket && !headers.server && !headers.session,
  reliable: false,
  wire: {
    writesEscapes: () => '1.2',
    readsEscapes: () => '1.2',
    // Tomcat's buffer for a binary message.
    webSocketMessageBytes: 8192,
  },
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
    outage:
      /^(Session closed|Connection to broker closed|Broker not available|Transport failure|Failed to (connect|forward))/i,
    // All that a client hears when an interceptor throws.
    loginRefused: /clientInboundChannel/,
  },
};
