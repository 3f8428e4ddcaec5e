import { isFaked, microtask } from './globals.js';
import { hiddenTabTimers } from './hidden-tab-timers.js';
import type { Platform } from './platform-contract.js';

/** With fake timers and no other kind of task, this at least lets chains of promises run first. */
function afterPromises(callback: () => void, turns = 32): void {
  microtask(turns === 0 ? callback : () => afterPromises(callback, turns - 1));
}

export const platform: Platform = {
  timers: hiddenTabTimers,
  soon: (callback) => microtask(callback),
  later(callback) {
    // A hidden tab slows timers down, but not channel messages.
    if (!globalThis.MessageChannel)
      return isFaked(setTimeout) ? afterPromises(callback) : void setTimeout(callback);
    const { port1, port2 } = new MessageChannel();
    port1.onmessage = () => {
      port1.close();
      callback();
    };
    port2.postMessage(0);
  },
  preventTransfer: () => false,
  inEmptyContext: (work) => work(),
  debugCategories: () => undefined,
  debugLogger: () => console,
};
