import { guarded } from './guarded.js';
import { platform } from './platform.js';
import type { Logger } from './platform-contract.js';

/** What the `debug` option takes. */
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

/** A disabled level or category has no function, so `log.io?.(…)` does not even build its arguments. */
export type Log = { [Name in DebugCategory | 'info' | 'warn' | 'error']?: Write };

export function createLog(
  { logger, debug }: { logger?: Logger; debug?: string | readonly string[] },
  bindings?: object,
): Log {
  const wanted = `${debug ?? platform.debugCategories() ?? ''}`.match(/[^\s,]+/g);
  // A requested debug category should be logged whatever the logger's level is, so use a child logger at
  // debug level.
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

export function warnOf(remarks: readonly string[], options: { logger?: Logger }): void {
  for (const remark of remarks) {
    if (options.logger) createLog(options).warn?.({}, remark);
    else console.warn(`stomp-actors: ${remark}`);
  }
}
