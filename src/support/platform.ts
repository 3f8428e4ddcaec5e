import { pino } from 'pino';
import type { Logger, Platform } from './platform-contract.js';

let stderrLogger: Logger | undefined;

export const platform: Platform = {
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
