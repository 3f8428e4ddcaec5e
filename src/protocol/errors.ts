import type { Frame } from './frame.js';

/** The stable name of what went wrong. `docs/errors.md` says what to do about each. */
export type ErrorCode =
  | 'CONNECT_FAILED'
  | 'CONNECT_REJECTED'
  | 'TIMEOUT'
  | 'PARSE_ERROR'
  | 'LIMIT_EXCEEDED'
  | 'INVALID_FRAME'
  | 'INVALID_OPTION'
  | 'INVALID_MESSAGE'
  | 'BROKER_ERROR'
  | 'OUTCOME_UNKNOWN'
  | 'CONNECTION_LOST'
  | 'BUFFER_FULL'
  | 'UNSUPPORTED'
  | 'CLOSED';

/** Every failure of this library. Branch on `code`; the message is for people. */
export class StompError extends Error {
  /** Always `StompError`. */
  override readonly name = 'StompError';
  /** What went wrong. */
  readonly code: ErrorCode;
  /** The broker's ERROR frame, where there was one, with credentials masked. */
  readonly frame: Frame | undefined;

  /** The WebSocket close code, where a WebSocket was closed. */
  declare readonly closeCode?: number;

  /** For `INVALID_MESSAGE`: the message that did not fit, for you to read or acknowledge. */
  declare readonly received?: Pick<Frame, 'headers' | 'body'> & {
    text(): string;
    ack(): boolean;
    nack(options?: { requeue?: boolean }): boolean;
  };

  constructor(
    code: ErrorCode,
    message: string,
    details: { cause?: unknown; frame?: Frame; closeCode?: number } = {},
  ) {
    super(message, details.cause === undefined ? undefined : { cause: details.cause });
    this.code = code;
    const inner = asStompError(details.cause);
    this.frame = details.frame ?? inner?.frame;
    const closeCode = details.closeCode ?? inner?.closeCode;
    if (closeCode) this.closeCode = closeCode;
  }
}

/** Outside the class, because esbuild renames a class that mentions itself. */
function asStompError(value: unknown): StompError | undefined {
  return value instanceof StompError ? value : undefined;
}

/** A StompError whose message goes on with the words of its cause. */
export function causedBy(code: ErrorCode, message: string, cause: unknown): StompError {
  return new StompError(code, cause === undefined ? message : `${message}: ${describe(cause)}`, { cause });
}

export function describe(error: unknown): string {
  if ((error as Error | undefined)?.name === 'AggregateError' && !(error as Error).message)
    return (error as AggregateError).errors.map(describe).join(', ');
  if (error instanceof Error) return error.message;
  try {
    const text = String(error);
    // Its other members may be secrets.
    return text === '[object Object]' ? JSON.stringify(error, ['message', 'code', 'status']) : text;
  } catch {
    return 'a value that cannot be printed';
  }
}

/** Foreign text, made short and harmless enough for a log line or a terminal. */
export function printable(text: string, maxLength = 400): string {
  const line = text.replace(/[\s\p{Cc}\p{Cs}]+/gu, ' ').trim();
  return line.length > maxLength ? `${line.slice(0, maxLength).replace(/\p{Cs}$/u, '')}…` : line;
}

export function quote(text: string): string {
  return `"${printable(text, 80)}"`;
}

export function toError(thrown: unknown): Error {
  return thrown instanceof Error ? thrown : new Error(describe(thrown), { cause: thrown });
}

/** Text with its control characters, and those that reorder text, written as escapes. */
export function visible(text: string): string {
  return text.replace(
    /[\p{Cc}\u2028-\u202e\u2066-\u2069]/gu,
    (found) => `\\u${found.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

export function invalidFrame(problem: string): StompError {
  return new StompError('INVALID_FRAME', `Invalid frame: ${problem}`);
}
