// What some runtimes lack or replace. Each of these works the same everywhere.

/** Native timers fire at once for anything longer. */
export const LONGEST_DELAY = 2 ** 31 - 1;

/** Test runners can fake `queueMicrotask`, but not a promise. */
export function microtask(callback: () => void): void {
  Promise.resolve().then(callback);
}

/** Whether a test runner's fake timers have replaced this function. */
export function isFaked(timer: object): boolean {
  return 'clock' in timer || '_isMockFunction' in timer;
}

/** React Native's signals have no `reason`. */
export function abortReason(signal: AbortSignal): unknown {
  return signal.reason ?? Object.assign(new Error('The operation was aborted'), { name: 'AbortError' });
}

export function throwIfAborted(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw abortReason(signal);
}

/** Where the symbols are missing, these are what Babel's `await using` and `for await` look for. */
export const asyncDispose: typeof Symbol.asyncDispose =
  Symbol.asyncDispose ?? (Symbol.for('Symbol.asyncDispose') as never);
export const asyncIterator: typeof Symbol.asyncIterator =
  Symbol.asyncIterator ?? ('@@asyncIterator' as never);

/** Calls back when a browser has a network again. Returns the function that stops listening. */
export function onOnline(callback: () => void): () => void {
  globalThis.addEventListener?.('online', callback);
  return () => globalThis.removeEventListener?.('online', callback);
}
