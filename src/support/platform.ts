import { AsyncResource } from 'node:async_hooks';
import { MessageChannel, markAsUntransferable } from 'node:worker_threads';
import { isFaked, LONGEST_DELAY, microtask } from './globals.js';
import { LazyTimers } from './node/lazy-timers.js';
import { loadPino } from './node/load.js';
import type { Logger, Platform } from './platform-contract.js';

/** Bun and Deno have `markAsUntransferable`, but not its effect in every version, and their timers differ too. */
const isNode = !process.versions.bun && !process.versions.deno;
/** WebSocket messages come in runs from one read. */
let lastMarked: ArrayBufferLike | undefined;
/** Made while the module loads, before a program has entered any context of its own. */
const atLoad = new AsyncResource('stomp-actors');
let stderrLogger: Logger | undefined;

function afterMessage(callback: () => void): void {
  const { port1, port2 } = new MessageChannel();
  port1.once('message', () => {
    port1.close();
    callback();
  });
  port2.postMessage(0);
}

/** The mock of node:test has no mark of its own, but it lacks this one. */
const NATIVE_MARK = Symbol.for('nodejs.util.promisify.custom');

const timersAreReal = (): boolean => NATIVE_MARK in setTimeout && !isFaked(setTimeout);

/** Waking up costs more than a heart-beat does, so timers that can wait are due at the same moments. */
function aligned(delay: number, slack: number): number {
  if (!timersAreReal()) return delay;
  const now = performance.now();
  return Math.min(Math.ceil(Math.ceil((now + delay) / slack) * slack - now), LONGEST_DELAY);
}

export const platform: Platform = {
  timers: {
    setTimeout: (callback, delay, slack) => setTimeout(callback, slack ? aligned(delay, slack) : delay),
    clearTimeout: (timer) => clearTimeout(timer),
  },
  lazyTimers: (plain) => (isNode ? new LazyTimers(plain, timersAreReal, platform.later) : plain),
  // Unlike a microtask, this waits for a whole run of awaited calls, so they share one write.
  soon: (callback) => (isFaked(process.nextTick) ? microtask(callback) : process.nextTick(callback)),
  // These are no delays, so a test's fake timers must not hold them up.
  later: (callback) =>
    globalThis.setImmediate && !isFaked(setImmediate) ? void setImmediate(callback) : afterMessage(callback),
  preventTransfer(memory) {
    if (isNode && memory !== lastMarked) markAsUntransferable(memory);
    lastMarked = memory;
    return isNode;
  },
  // A resource for each call, because `enterWith` changes the one that it runs in.
  inEmptyContext: (work) =>
    atLoad.runInAsyncScope(() => new AsyncResource('stomp-actors').runInAsyncScope(work)),
  debugCategories: () => process.env.STOMP_DEBUG,
  debugLogger: () =>
    (stderrLogger ??= loadPino().pino({ name: 'stomp-actors', level: 'debug' }, process.stderr)),
};
