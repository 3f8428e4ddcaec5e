import { describe, StompError, visible } from '../protocol/errors.js';
import type { Redact } from '../protocol/redaction.js';
import type { FullClock } from '../support/clock.js';
import type { Log } from '../support/log.js';

/** An error that has not recurred for this long is printed in full again. */
const RUN_ENDS_AFTER = 60_000;
const MAX_RUNS = 16;

interface Run {
  readonly number: number;
  count: number;
  printed: number;
  lastAt: number;
}

/** Errors that nobody listens for. They go to the logger if there is one, and otherwise to the console. */
export class UnheardErrors {
  readonly #log: Log | undefined;
  readonly #clock: FullClock;
  readonly #runs = new Map<string, Run>();
  #lastNumber = 0;
  /** Errors that all differ, if only by an id, must not flood the output either. */
  #minute = { start: -Infinity, printed: 0, others: 0 };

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
    if (run && now - run.lastAt < RUN_ENDS_AFTER) {
      run.lastAt = now;
      if (++run.count >= run.printed * 10) sumUp(run);
      return;
    }
    if (now - this.#minute.start >= RUN_ENDS_AFTER) {
      this.#sumUpOthers();
      this.#minute = { start: now, printed: 0, others: 0 };
    }
    if (++this.#minute.printed > MAX_RUNS) {
      if (++this.#minute.others === 1)
        console.error('stomp-actors: further errors in this minute are only counted');
      return;
    }
    const [oldest = ''] = this.#runs.keys();
    this.#end(run || this.#runs.size < MAX_RUNS ? title : oldest);
    const number = ++this.#lastNumber;
    this.#runs.set(title, { number, count: 1, printed: 1, lastAt: now });
    const line = `stomp-actors: ${what} (#${number})${destination ? `, on ${destination}` : ''}: ${title}`;
    console.error('%s', [line, ...stackOf(error)].map((text) => visible(redact(text))).join('\n'));
  }

  /** Sums up the repeats that have not been mentioned. */
  flush(): void {
    for (const title of this.#runs.keys()) this.#end(title);
    this.#sumUpOthers();
  }

  #sumUpOthers(): void {
    if (this.#minute.others > 0)
      console.error(`stomp-actors: ${this.#minute.others} other errors were not printed`);
    this.#minute.others = 0;
  }

  #end(title: string): void {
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

/** The calls that led to an error of the user's code. Those of the library's own errors help nobody. */
function stackOf(error: unknown): string[] {
  if (!(error instanceof Error) || error instanceof StompError || typeof error.stack !== 'string') return [];
  const { stack, message } = error;
  const calls = stack.includes(message) ? stack.slice(stack.indexOf(message) + message.length) : stack;
  return calls.split('\n').filter((line) => /^\s+at |@/.test(line));
}
