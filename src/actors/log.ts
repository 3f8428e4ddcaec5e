import { toText } from '../protocol/bytes.js';
import { bodyBytes } from '../protocol/encoder.js';
import type { OutgoingFrame } from '../protocol/frame.js';
import { maskHeaders, type Redact } from '../protocol/redaction.js';
import { platform } from '../transport/platform.js';
import type { Logger } from '../transport/platform-contract.js';
import { guarded } from './guarded.js';

export const DEBUG_CATEGORIES = [
  'api',
  'connection',
  'command',
  'header',
  'body',
  'io',
  'heartbeat',
  'all',
] as const;

/** A kind of debug record. */
export type DebugCategory = (typeof DEBUG_CATEGORIES)[number];

type Write = (fields: object, message: string) => void;

/** What is switched off is absent, so `log.io?.(…)` does not even build its arguments. */
export type Log = { [Name in DebugCategory | 'info' | 'warn' | 'error']?: Write };

const LOGGED_BODY_BYTES = 1024;

export function createLog(
  { logger, debug }: { logger?: Logger; debug?: string | readonly string[] },
  bindings?: object,
): Log {
  const wanted = `${debug ?? platform.debugCategories() ?? ''}`.match(/[^\s,]+/g);
  // Asking for a category is asking to see it, whatever level the logger has.
  const target = wanted
    ? (logger?.child?.({}, { level: 'debug' }) ?? logger ?? platform.debugLogger())
    : logger;
  const log: Log = {};
  if (!target) return log;

  const writer = (level: 'debug' | 'info' | 'warn' | 'error', category?: string): Write | undefined =>
    target.isLevelEnabled?.(level) === false
      ? undefined
      : guarded((fields, message) => target[level]({ category, ...bindings, ...fields }, message));
  for (const level of ['info', 'warn', 'error'] as const) log[level] = writer(level);
  for (const category of DEBUG_CATEGORIES) {
    if (wanted?.includes(category) || wanted?.includes('all')) log[category] = writer('debug', category);
  }
  const unknown = wanted?.filter((name) => !DEBUG_CATEGORIES.includes(name as DebugCategory));
  if (unknown?.length) log.warn?.({ unknown, known: DEBUG_CATEGORIES }, 'unknown debug categories');
  return log;
}

export function logFrame(log: Log, redact: Redact, frame: OutgoingFrame, direction: string): void {
  const { command, headers = {} } = frame;
  const body = bodyBytes(frame.body);
  log.command?.({ direction, command, bodyBytes: body.length }, 'frame');
  log.header?.({ direction, command, headers: maskHeaders(headers, redact) }, 'headers');
  if (body.length === 0) return;
  // Masking comes before the final cut, which could otherwise leave half a secret.
  log.body?.(
    {
      direction,
      command,
      body: redact(toText(body.subarray(0, 8 * LOGGED_BODY_BYTES))).slice(0, LOGGED_BODY_BYTES),
    },
    'body',
  );
}
