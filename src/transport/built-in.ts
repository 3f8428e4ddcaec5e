import { onEachAddress } from './node/addresses.js';
import { ignoredOptions } from './node/ignored-options.js';
import { dialTcp } from './node/tcp.js';
import { dialWs } from './node/ws.js';
import type { BuiltInTransports } from './route.js';
import { dialWebSocket } from './web-socket.js';

export const builtIn: BuiltInTransports = {
  hasSockets: true,
  ignoredOptions,
  onEachAddress,
  dial(dial, route) {
    const { factory } = route.webSocket;
    if (route.endpoint.kind === 'tcp') return dialTcp(dial, route);
    return factory ? dialWebSocket(dial, route.webSocket, factory) : dialWs(dial, route);
  },
};
