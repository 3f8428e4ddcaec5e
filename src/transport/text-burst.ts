import { platform } from '../support/platform.js';

/** Messages in one millisecond that are still passed on one by one. */
const LONGEST_RUN = 2;
const MOST_CHARACTERS = 64 * 1024;

/**
 * Joins the text messages of a burst, and passes them on once the socket has no more ready.
 * In a browser, encoding and parsing each one alone costs as much again as receiving it.
 */
export function textBursts(deliver: (text: string) => void): { add(text: string): void; flush(): void } {
  let joined = '';
  let lastAt = 0;
  let run = 0;

  function flush(): void {
    const text = joined;
    joined = '';
    if (text) deliver(text);
  }

  function add(text: string): void {
    const inBurst = joined !== '';
    joined += text;
    if (inBurst) {
      if (joined.length > MOST_CHARACTERS) flush();
      return;
    }
    const now = Date.now();
    run = now === lastAt ? run + 1 : 1;
    lastAt = now;
    if (run > LONGEST_RUN) platform.later(flush);
    else flush();
  }

  return { add, flush };
}
