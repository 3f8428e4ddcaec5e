import { describe, StompError, visible } from '../protocol/errors.js';
import type { Redact } from '../protocol/redaction.js';
import type { FullClock } from '../support/clock.js';
import type { Log } from '../support/log.js';

const MINUTE = 60_000;
/**
 * At most this many different errors are printed in a minute. The limit is needed because errors that differ
 * only by an id count as different.
 */
const MOST_RUNS = 16;

/** The occurrences of one error. */
interface Run {
  /** The number that identifies this error in the output, as in `#3`. */
  readonly number: number;
  count: number;
  /** The value of `count` when this error or its count was last printed. */
  printed: number;
  readonly firstAt: number;
  lastAt: number;
}

/**
 * Reports errors that have no listener. They go to the logger if there is one, and otherwise to the console.
 * On the console each error is printed once and its repeats are only counted, so that a failing handler
 * cannot flood the output.
 */
export class UnheardErrors {
  readonly #log: Log | undefined;
  readonly #clock: FullClock;
  readonly #runs = new Map<string, Run>();
  #lastNumber = 0;
  /** How many errors were not printed because the limit for one minute had been reached. */
  #unprinted = 0;

  constructor(log: Log, hasLogger: boolean, clock: FullClock) {
    this.#log = hasLogger || log.error ? log : undefined;
    this.#clock = clock;
  }

  report(error: unknown, what: string, redact: Redact, destination?: string): void {
    if (this.#log) {
      this.#log.error?.({ err: error, destination }, what);
      return;
    }
    const title = titleOf(error);
    const now = this.#clock.now();
    const run = this.#runs.get(title);
    if (run && now - run.lastAt < MINUTE) {
      run.lastAt = now;
      if (++run.count >= run.printed * 10) sumUp(run);
      return;
    }
    this.#forget(title);
    const [oldest] = this.#runs;
    if (oldest && this.#runs.size === MOST_RUNS) {
      if (now - oldest[1].firstAt < MINUTE) {
        if (++this.#unprinted === 1)
          console.error('stomp-actors: further errors in this minute are only counted');
        return;
      }
      this.#forget(oldest[0]);
    }
    this.#sumUpUnprinted();
    const number = ++this.#lastNumber;
    this.#runs.set(title, { number, count: 1, printed: 1, firstAt: now, lastAt: now });
    const line = `stomp-actors: ${what} (#${number})${destination ? `, on ${destination}` : ''}: ${title}`;
    console.error('%s', [line, ...stackOf(error)].map((text) => visible(redact(text))).join('\n'));
  }

  /** Prints the counts of repeated and suppressed errors that have not been printed yet. */
  flush(): void {
    for (const title of this.#runs.keys()) this.#forget(title);
    this.#sumUpUnprinted();
  }

  #sumUpUnprinted(): void {
    if (this.#unprinted > 0) console.error(`stomp-actors: ${this.#unprinted} other errors were not printed`);
    this.#unprinted = 0;
  }

  #forget(title: string): void {
    const run = this.#runs.get(title);
    if (run && this.#runs.delete(title) && run.count > run.printed) sumUp(run);
  }
}

function titleOf(error: unknown): string {
  if (!(error instanceof Error)) return describe(error);
  const cause = error.cause === undefined ? '' : describe(error.cause);
  return `${String(error.name)}: ${error.message}${error.message.includes(cause) ? '' : ` (${cause})`}`;
}

function sumUp(run: Run): void {
  run.printed = run.count;
  console.error(`stomp-actors: error #${run.number} has now occurred ${run.count} times`);
}

/**
 * The stack trace lines of an error from the user's code. A `StompError` gets none, because its stack would
 * show only the library's internals.
 */
function stackOf(error: unknown): string[] {
  if (!(error instanceof Error) || error instanceof StompError || typeof error.stack !== 'string') return [];
  const { stack, message } = error;
  const calls = stack.includes(message) ? stack.slice(stack.indexOf(message) + message.length) : stack;
  return calls.split('\n').filter((line) => /^\s+at |@/.test(line));
}
