import { hiddenTabTimers } from './hidden-tab-timers.js';
import type { Platform } from './platform-contract.js';

export const platform: Platform = {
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
  preventTransfer: () => false,
  debugCategories: () => undefined,
  debugLogger: () => console,
};
