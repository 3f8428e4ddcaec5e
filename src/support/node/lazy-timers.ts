import { LONGEST_DELAY } from '../globals.js';
import type { Platform, Timers } from '../platform-contract.js';

/** How long timers are gathered, and so how late one can be. */
const GATHER = 200;
/** Shorter timers would be too late, so they are set at once. */
const SHORTEST = 10_000;

/** Timers with one delay. A single native timer first ends the gathering, and then stands for all that are left. */
interface Batch {
  readonly delay: number;
  left: number;
  native: NodeJS.Timeout;
  readonly timers: LazyTimer[];
}

class LazyTimer {
  callback: (() => void) | undefined;
  readonly batch: Batch;

  constructor(callback: () => void, batch: Batch) {
    this.callback = callback;
    this.batch = batch;
  }
}

/**
 * For long timers that are nearly always cleared within moments. A native one for each publish takes a twentieth of
 * a worker's CPU. It reads no clock, and calls no global that a test may have faked since the timer was set.
 */
export class LazyTimers implements Timers {
  readonly #plain: Timers;
  readonly #areReal: () => boolean;
  readonly #later: Platform['later'];
  #gathering: Batch | undefined;

  constructor(plain: Timers, areReal: () => boolean, later: Platform['later']) {
    this.#plain = plain;
    this.#areReal = areReal;
    this.#later = later;
  }

  setTimeout(callback: () => void, delay: number): unknown {
    if (delay < SHORTEST || delay > LONGEST_DELAY || !this.#areReal())
      return this.#plain.setTimeout(callback, delay);
    if (this.#gathering?.delay !== delay) this.#gathering = this.#gather(delay);
    const batch = this.#gathering;
    const timer = new LazyTimer(callback, batch);
    batch.timers.push(timer);
    if (batch.left++ === 0) batch.native.ref();
    return timer;
  }

  clearTimeout(timer: unknown): void {
    if (!(timer instanceof LazyTimer)) {
      this.#plain.clearTimeout(timer);
      return;
    }
    const { batch, callback } = timer;
    timer.callback = undefined;
    if (!callback || --batch.left > 0) return;
    if (batch === this.#gathering) batch.native.unref();
    else batch.native.close();
  }

  #gather(delay: number): Batch {
    const arm = setTimeout;
    // Pending reads go first, and may clear them.
    const fire = (): void =>
      this.#later(() => {
        for (const timer of batch.timers) timer.callback?.();
      });
    const native = arm(() => {
      if (batch === this.#gathering) this.#gathering = undefined;
      if (batch.left > 0) batch.native = arm(fire, delay);
    }, GATHER);
    const batch: Batch = { delay, left: 0, native, timers: [] };
    return batch;
  }
}
