export function isPromise(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';
}

export function ignore(): void {}

/** Wraps user code so that neither a throw nor a rejection reaches the library or the process. */
export function guarded<Args extends unknown[]>(
  userCode: (...args: Args) => unknown,
  report: (error: unknown) => void = ignore,
): (...args: Args) => void {
  return (...args) => {
    try {
      const result = userCode(...args);
      if (isPromise(result)) result.then(undefined, report);
    } catch (error) {
      report(error);
    }
  };
}
