import type { Sender } from '../../actors/messages.js';
import { platform } from '../../support/platform.js';

/**
 * For a broker that holds its next frame until TCP acknowledges the one before. The system puts that
 * off for about 40 ms, in the hope of data to go with it. If no frame follows a read, a line end is that data.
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

  /** `expectsMore`: this read is likely to set off another frame, though none is awaited. */
  read(expectsMore: boolean): void {
    this.#wroteSinceRead = false;
    platform.later(() => {
      if (!this.#wroteSinceRead && (expectsMore || this.#awaitsAnswer())) this.#sender.nudge();
    });
  }
}
