import { pino } from 'pino';
import { dialTcp } from './node/tcp.js';
import { dialWs } from './node/ws.js';
import type { Logger, Platform } from './platform-contract.js';
import { dialWebSocket } from './web-socket.js';

let stderrLogger: Logger | undefined;

export const platform: Platform = {
  hasSockets: true,
  dial(dial, route) {
    const { factory } = route.webSocket;
    if (route.endpoint.kind === 'tcp') return dialTcp(dial, route);
    return factory ? dialWebSocket(dial, route.webSocket, factory, platform.timers) : dialWs(dial, route);
  },
  timers: {
    setTimeout: (callback, delay) => setTimeout(callback, delay),
    clearTimeout: (timer) => clearTimeout(timer),
  },
  // Unlike a microtask, this waits for a whole run of awaited calls, so they share one write.
  soon: (callback) => process.nextTick(callback),
  later: (callback) => void setImmediate(callback),
  debugCategories: () => process.env.STOMP_DEBUG,
  debugLogger: () => (stderrLogger ??= pino({ name: 'stomp-actors', level: 'debug' }, process.stderr)),
};
