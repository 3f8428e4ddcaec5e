import { AsyncResource } from 'node:async_hooks';
import { promisify } from 'node:util';
import { MessageChannel, markAsUntransferable } from 'node:worker_threads';
import { isFaked, microtask } from './globals.js';
import { loadPino } from './node/load.js';
import type { InContext, Logger, Platform } from './platform-contract.js';

/** Bun and Deno have `markAsUntransferable`, but in some of their versions it does nothing. */
const isNode = !process.versions.bun && !process.versions.deno;
/** Consecutive WebSocket messages often share the buffer of one read, which needs marking only once. */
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

/**
 * `isFaked` cannot detect the mock `setImmediate` of node:test. That mock lacks the `promisify.custom`
 * property of the real function, so check for that as well.
 */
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
  // Unlike a microtask, `nextTick` waits until a whole series of awaited calls has run, so their frames go
  // out in one write.
  soon: (callback) => (isFaked(process.nextTick) ? microtask(callback) : process.nextTick(callback)),
  // `later` only yields to the event loop and is not a delay, so a test's fake timers must not block it.
  later: (callback) => (hasRealImmediate() ? void setImmediate(callback) : afterMessage(callback)),
  preventTransfer(memory) {
    if (isNode && memory !== lastMarked) markAsUntransferable(memory);
    lastMarked = memory;
    return isNode;
  },
  // Captured while this module loads, before the program has entered an async context of its own.
  inEmptyContext: currentContext(),
  currentContext,
  debugCategories: () => process.env.STOMP_DEBUG,
  debugLogger: () =>
    (stderrLogger ??= loadPino().pino({ name: 'stomp-actors', level: 'debug' }, process.stderr)),
};
