import type { ErrorCode, StompError } from '../../protocol/errors.js';

/**
 * Returns `[error]` if it passes `test`. Otherwise searches the errors wrapped in it (`cause` and `errors`),
 * and returns those that pass, without looking inside them. A handler may wrap the client's errors in its
 * own.
 */
export function findCauses(error: unknown, test: (error: object) => boolean, depth = 0): object[] {
  if (!error || depth > 8) return [];
  if (test(error)) return [error];
  const { cause, errors = [] } = error as { cause?: unknown; errors?: unknown };
  return [cause, errors].flat().flatMap((inner) => findCauses(inner, test, depth + 1));
}

/** Whether the error, or one that is wrapped in it, has one of these codes. */
export function isCausedBy(error: unknown, ...codes: ErrorCode[]): boolean {
  return findCauses(error, (each) => codes.includes((each as StompError).code)).length > 0;
}
