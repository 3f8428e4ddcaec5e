import type { FullClock } from './clock.js';

/**
 * Calls `onIdle` after a period without activity. `touch()` only records the time of the activity and does
 * not reset a timer, so it is cheap to call often.
 */
export class Watchdog {
  readonly #clock: FullClock;
  readonly #onIdle: () => void;
  #timer: unknown;
  #timeout = 0;
  #lastActivity: number | undefined;

  constructor(clock: FullClock, onIdle: () => void) {
    this.#clock = clock;
    this.#onIdle = onIdle;
  }

  /** Starts or restarts the idle period. A `timeout` of 0 stops watching. */
  watch(timeout: number): void {
    if (timeout === this.#timeout) {
      this.touch();
      return;
    }
    this.#clock.clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#timeout = timeout;
    if (timeout > 0) this.#arm(timeout);
  }

  touch(): void {
    if (this.#timeout > 0) this.#lastActivity = this.#clock.now();
  }

  stop(): void {
    this.watch(0);
  }

  #arm(delay: number): void {
    this.#lastActivity = undefined;
    this.#timer = this.#clock.setTimeout(() => {
      const left =
        this.#lastActivity === undefined ? 0 : this.#lastActivity + this.#timeout - this.#clock.now();
      if (left > 0) return this.#arm(left);
      this.#timer = undefined;
      this.#timeout = 0;
      this.#onIdle();
    }, delay);
  }
}
