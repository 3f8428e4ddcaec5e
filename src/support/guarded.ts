export function isPromise(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}

export function ignore(): void {}

/**
 * Wraps user code so that a throw or a rejection goes to `report`, and never reaches the library or the
 * process. If the user code returns a promise, the wrapper returns one that resolves when it has settled.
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
