import { AsyncResource } from 'node:async_hooks';
import { promisify } from 'node:util';
import { MessageChannel, markAsUntransferable } from 'node:worker_threads';
import { isFaked, microtask } from './globals.js';
import { loadPino } from './node/load.js';
import type { InContext, Logger, Platform } from './platform-contract.js';

/** Bun and Deno have `markAsUntransferable`, but not its effect in every version. */
const isNode = !process.versions.bun && !process.versions.deno;
/** WebSocket messages come in runs from one read. */
let lastMarked: ArrayBufferLike | undefined;
let stderrLogger: Logger | undefined;

function afterMessage(callback: () => void): void {
  const { port1, port2 } = new MessageChannel();
  port1.once('message', () => {
    port1.close();
    callback();
  });
  port2.postMessage(0);
}

/** The mock of node:test has no mark that `isFaked` could see, but it lacks the real function's form for promises. */
function hasRealImmediate(): boolean {
  return !!globalThis.setImmediate && promisify.custom in setImmediate && !isFaked(setImmediate);
}

function currentContext(): InContext {
  const noted = new AsyncResource('stomp-actors');
  // Each call gets a resource of its own, because `enterWith()` changes the resource that it runs in.
  return (work) => noted.runInAsyncScope(() => new AsyncResource('stomp-actors').runInAsyncScope(work));
}

export const platform: Platform = {
  timers: {
    setTimeout: (callback, delay) => setTimeout(callback, delay),
    clearTimeout: (timer) => clearTimeout(timer),
  },
  // Unlike a microtask, this waits for a whole run of awaited calls, so they share one write.
  soon: (callback) => (isFaked(process.nextTick) ? microtask(callback) : process.nextTick(callback)),
  // These are no delays, so a test's fake timers must not hold them up.
  later: (callback) => (hasRealImmediate() ? void setImmediate(callback) : afterMessage(callback)),
  preventTransfer(memory) {
    if (isNode && memory !== lastMarked) markAsUntransferable(memory);
    lastMarked = memory;
    return isNode;
  },
  // Noted while the module loads, before a program has entered any context of its own.
  inEmptyContext: currentContext(),
  currentContext,
  debugCategories: () => process.env.STOMP_DEBUG,
  debugLogger: () =>
    (stderrLogger ??= loadPino().pino({ name: 'stomp-actors', level: 'debug' }, process.stderr)),
};
