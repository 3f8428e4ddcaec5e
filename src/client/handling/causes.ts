import type { ErrorCode, StompError } from '../../protocol/errors.js';

/** The error if it passes `test`, or else the outermost that does among those that a handler has wrapped in it. */
export function findCause(error: unknown, test: (error: object) => boolean, depth = 0): object | undefined {
  if (!error || depth > 8) return undefined;
  if (test(error)) return error;
  const { cause, errors = [] } = error as { cause?: unknown; errors?: unknown };
  return [cause, errors]
    .flat()
    .reduce<object | undefined>((found, inner) => found ?? findCause(inner, test, depth + 1), undefined);
}

export function hasCode(...codes: ErrorCode[]): (error: object) => boolean {
  return (error) => codes.includes((error as StompError).code);
}
