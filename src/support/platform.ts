import { markAsUntransferable } from 'node:worker_threads';
import { pino } from 'pino';
import type { Logger, Platform } from './platform-contract.js';

/** Bun and Deno have the function, but not its effect in every version. */
const markWorks = !process.versions.bun && !process.versions.deno;
/** WebSocket messages come in runs from one read. */
let lastMarked: ArrayBufferLike | undefined;
let stderrLogger: Logger | undefined;

export const platform: Platform = {
  timers: {
    setTimeout: (callback, delay) => setTimeout(callback, delay),
    clearTimeout: (timer) => clearTimeout(timer),
  },
  // Unlike a microtask, this waits for a whole run of awaited calls, so they share one write.
  soon: (callback) => process.nextTick(callback),
  later: (callback) => void setImmediate(callback),
  preventTransfer(memory) {
    if (markWorks && memory !== lastMarked) markAsUntransferable(memory);
    lastMarked = memory;
    return markWorks;
  },
  debugCategories: () => process.env.STOMP_DEBUG,
  debugLogger: () => (stderrLogger ??= pino({ name: 'stomp-actors', level: 'debug' }, process.stderr)),
};
