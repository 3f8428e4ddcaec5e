import { LONGEST_DELAY } from './globals.js';
import { platform } from './platform.js';
import type { Timers } from './platform-contract.js';

/** Timers, in the shape of xstate's `SimulatedClock`. */
export interface Clock {
  /** Starts a timer, and returns its handle. */
  setTimeout(callback: () => void, delay: number): unknown;
  /** Cancels a timer by its handle. */
  clearTimeout(timer: never): void;
  /** Monotonic milliseconds. Default: `performance.now()`. */
  now?(): number;
}

/** A clock as the library uses it. */
export interface FullClock {
  /** It may be up to `slack` ms late. */
  setTimeout(callback: () => void, delay: number, slack?: number): unknown;
  clearTimeout(timer: unknown): void;
  now(): number;
}

interface Timer {
  native?: unknown;
  cleared?: boolean;
}

/**
 * Real time. A timer that is due first lets pending reads run, which may clear it: an event loop
 * that was blocked must not be mistaken for a silent broker.
 */
const systemClock: FullClock = {
  setTimeout(callback, delay, slack) {
    const timer: Timer = {};
    const fire = (): void => platform.later(() => timer.cleared || callback());
    const arm = (left: number): void => {
      timer.native =
        left > LONGEST_DELAY
          ? platform.timers.setTimeout(() => arm(left - LONGEST_DELAY), LONGEST_DELAY)
          : platform.timers.setTimeout(fire, Math.ceil(left), slack);
    };
    arm(delay);
    return timer;
  },
  clearTimeout(timer?: Timer) {
    if (!timer) return;
    timer.cleared = true;
    platform.timers.clearTimeout(timer.native as never);
  },
  now: () => performance.now(),
} as FullClock;

export function fullClock(clock: Clock | undefined): FullClock {
  if (!clock) return systemClock;
  return {
    setTimeout: (callback, delay) => clock.setTimeout(callback, delay),
    clearTimeout: (timer) => timer === undefined || clock.clearTimeout(timer as never),
    now: () => clock.now?.() ?? performance.now(),
  };
}

/** The clock's timers, in the form that is cheapest if they are nearly always cleared. */
export function lazyTimersOf(clock: FullClock): Timers {
  return (clock === systemClock && platform.lazyTimers?.(clock)) || clock;
}
