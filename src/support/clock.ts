import { LONGEST_DELAY } from './globals.js';
import { platform } from './platform.js';

/** Timers, in the shape of xstate's `SimulatedClock`. */
export interface Clock {
  /** Starts a timer, and returns its handle. */
  setTimeout(callback: () => void, delay: number): unknown;
  /** Cancels a timer by its handle. */
  clearTimeout(timer: never): void;
  /** Monotonic milliseconds. Default: `performance.now()`. */
  now?(): number;
}

/** A {@link Clock} that always has `now()`, and whose `clearTimeout` accepts `undefined`. */
export interface FullClock {
  setTimeout(callback: () => void, delay: number): unknown;
  clearTimeout(timer: unknown): void;
  now(): number;
}

/** A timer of the system's clock. There is one for each pending send, so it is kept small. */
interface Timer {
  /** Absent once the timer is cleared. */
  callback: (() => void) | undefined;
  native: unknown;
}

const systemClock: FullClock = {
  setTimeout(callback, delay) {
    const timer: Timer = { callback, native: undefined };
    arm(timer, delay);
    return timer;
  },
  clearTimeout(timer?: Timer) {
    if (!timer) return;
    timer.callback = undefined;
    platform.timers.clearTimeout(timer.native as never);
  },
  now: () => performance.now(),
} as FullClock;

/**
 * When a timer is due, pending reads run before its callback, because the data that they bring may cancel the
 * timer. Otherwise a blocked event loop would be mistaken for a silent broker.
 */
function arm(timer: Timer, delay: number): void {
  timer.native = platform.timers.setTimeout(
    () =>
      delay > LONGEST_DELAY ? arm(timer, delay - LONGEST_DELAY) : platform.later(() => timer.callback?.()),
    Math.min(Math.ceil(delay), LONGEST_DELAY),
  );
}

export function fullClock(clock: Clock | undefined): FullClock {
  if (!clock) return systemClock;
  return {
    setTimeout: (callback, delay) => clock.setTimeout(callback, delay),
    clearTimeout: (timer) => timer === undefined || clock.clearTimeout(timer as never),
    now: () => clock.now?.() ?? performance.now(),
  };
}
