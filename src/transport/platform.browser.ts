import { fireOverdueTimers, hiddenTabTimers } from './hidden-tab-timers.js';
import type { Platform } from './platform-contract.js';
import { dialWebSocket } from './web-socket.js';

export const platform: Platform = {
  hasSockets: false,
  dial: (dial, { webSocket }) =>
    dialWebSocket(
      {
        ...dial,
        received(chunk) {
          dial.received(chunk);
          fireOverdueTimers();
        },
      },
      webSocket,
      webSocket.factory ?? ((url, protocols) => new WebSocket(url, protocols)),
      hiddenTabTimers,
    ),
  timers: hiddenTabTimers,
  soon: (callback) => queueMicrotask(callback),
  later(callback) {
    // A hidden tab slows timers down, but not channel messages.
    if (!globalThis.MessageChannel) return void setTimeout(callback);
    const { port1, port2 } = new MessageChannel();
    port1.onmessage = () => {
      port1.close();
      callback();
    };
    port2.postMessage(0);
  },
  debugCategories: () => undefined,
  debugLogger: () => console,
};
