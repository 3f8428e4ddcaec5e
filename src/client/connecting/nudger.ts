import type { Sender } from '../../actors/messages.js';
import { platform } from '../../support/platform.js';

/**
 * Avoids a delay with brokers that use Nagle's algorithm. Such a broker holds back its next small frame until
 * TCP has acknowledged the previous one, and our operating system delays that acknowledgement by about 40 ms,
 * hoping to send it along with data. So if the client expects a frame and has written nothing since its last
 * read, it writes a line end (a "nudge"), which carries the acknowledgement at once.
 */
export class Nudger {
  readonly #sender: Sender;
  readonly #awaitsAnswer: () => boolean;
  #wroteSinceRead = false;

  constructor(sender: Sender, awaitsAnswer: () => boolean) {
    this.#sender = sender;
    this.#awaitsAnswer = awaitsAnswer;
  }

  wrote(): void {
    this.#wroteSinceRead = true;
  }

  /** Call after each read. `expectsMore` says that another frame is likely, even if no answer is awaited. */
  read(expectsMore: boolean): void {
    this.#wroteSinceRead = false;
    platform.later(() => {
      if (!this.#wroteSinceRead && (expectsMore || this.#awaitsAnswer())) this.#sender.nudge();
    });
  }
}
