import { printable } from '../protocol/errors.js';
import { say } from './output.js';

/** Counts what a move has done. On a terminal it shows its progress as it goes. */
export class Tally {
  moved = 0;
  stayed = 0;
  /** Messages that were moved, and were then dead-lettered again. */
  cameBack = 0;
  readonly #reasons = new Map<string, number>();
  readonly #startedAt = performance.now();
  readonly #timer = process.stderr.isTTY ? setInterval(() => this.#showProgress(), 200) : undefined;

  /** Counts a message as moved, or as staying for this reason. */
  note(reason: string | undefined): void {
    if (!reason) {
      this.moved++;
      return;
    }
    this.stayed++;
    this.#reasons.set(reason, (this.#reasons.get(reason) ?? 0) + 1);
  }

  finish(): void {
    clearInterval(this.#timer);
    if (this.#timer) process.stderr.write('\r\x1b[K');
    say(`${this.moved} moved`);
    if (this.cameBack > 0) say(`${this.cameBack} of those failed again, and came back`);
    for (const [reason, count] of this.#reasons) say(`${count} stayed: they ${printable(reason, 1000)}`);
  }

  #showProgress(): void {
    const rate = Math.round((1000 * this.moved) / (performance.now() - this.#startedAt));
    process.stderr.write(`\r${this.moved} moved, ${rate} a second\x1b[K`);
  }
}
