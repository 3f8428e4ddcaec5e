// Substitutes for globals that some runtimes lack or that test runners replace. Each one works the same in
// every runtime.

/** The longest delay that `setTimeout` supports. With a longer one, it fires immediately. */
export const LONGEST_DELAY = 2 ** 31 - 1;

/** Queues a microtask through a promise, because test runners can fake `queueMicrotask` but not promises. */
export function microtask(callback: () => void): void {
  Promise.resolve().then(callback);
}

/** Whether a test runner's fake timers have replaced this function. */
export function isFaked(timer: object): boolean {
  return 'clock' in timer || '_isMockFunction' in timer;
}

/** The signal's `reason`, or an AbortError on React Native, whose signals have no `reason`. */
export function abortReason(signal: AbortSignal): unknown {
  return signal.reason ?? Object.assign(new Error('The operation was aborted'), { name: 'AbortError' });
}

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw abortReason(signal);
}

/** If the runtime lacks these symbols, use the keys that Babel's `await using` and `for await` look for. */
export const asyncDispose: typeof Symbol.asyncDispose =
  Symbol.asyncDispose ?? (Symbol.for('Symbol.asyncDispose') as never);
export const asyncIterator: typeof Symbol.asyncIterator =
  Symbol.asyncIterator ?? ('@@asyncIterator' as never);

/** Calls back when a browser has a network again. Returns the function that stops listening. */
export function onOnline(callback: () => void): () => void {
  globalThis.addEventListener?.('online', callback);
  return () => globalThis.removeEventListener?.('online', callback);
}
