export function isPromise(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}

export function ignore(): void {}

/**
 * Wraps user code so that neither a throw nor a rejection reaches the library or the process.
 * If that code returns a promise, so does the wrapper: one that resolves when it is over.
 */
export function guarded<Args extends unknown[]>(
  userCode: (...args: Args) => unknown,
  report: (error: unknown) => void = ignore,
): (...args: Args) => void | PromiseLike<unknown> {
  return (...args) => {
    try {
      const result = userCode(...args);
      return isPromise(result) ? result.then(undefined, report) : undefined;
    } catch (error) {
      return void report(error);
    }
  };
}
