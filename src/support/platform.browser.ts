import { isFaked, microtask } from './globals.js';
import { hiddenTabTimers } from './hidden-tab-timers.js';
import type { InContext, Platform } from './platform-contract.js';

/**
 * The fallback for `later` when timers are faked and there is no MessageChannel. It waits for a number of
 * microtasks, which at least lets pending promise chains run first.
 */
function afterPromises(callback: () => void, turns = 32): void {
  microtask(turns === 0 ? callback : () => afterPromises(callback, turns - 1));
}

function currentZone(): InContext {
  const zone = (globalThis as { Zone?: { current?: { run: InContext } } }).Zone?.current;
  return (work) => (zone ? zone.run(work) : work());
}

export const platform: Platform = {
  timers: hiddenTabTimers,
  soon: (callback) => microtask(callback),
  later(callback) {
    // A hidden tab slows timers down, but not channel messages.
    if (!globalThis.MessageChannel)
      return isFaked(setTimeout) ? afterPromises(callback) : void setTimeout(callback);
    const { port1, port2 } = new MessageChannel();
    // Use `addEventListener`: zone.js then runs the listener in Angular's zone, which it does not do for
    // `onmessage`.
    port1.addEventListener('message', () => {
      port1.close();
      callback();
    });
    port1.start();
    port2.postMessage(0);
  },
  preventTransfer: () => false,
  inEmptyContext: (work) => work(),
  currentContext: (ofClient) => ofClient ?? currentZone(),
  debugCategories: () => undefined,
  debugLogger: () => console,
};
