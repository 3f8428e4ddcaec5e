import { atLeast, type Rules } from './option-rules.js';

/** Delays that grow from one attempt to the next. */
export interface BackoffOptions {
  /** Default 100. */
  initialDelay?: number;
  /** Default 30,000. */
  maxDelay?: number;
  /** Default 2. */
  factor?: number;
  /** The largest fraction by which a delay is shortened at random, from 0 to 1. Default 0.5. */
  jitter?: number;
}

export const BACKOFF_RULES: Rules<BackoffOptions> = {
  initialDelay: atLeast(0),
  maxDelay: atLeast(0),
  factor: atLeast(1),
  jitter: (value) => !(typeof value === 'number' && value >= 0 && value <= 1) && 'a number from 0 to 1',
};

/** The delay before attempt number `attempt`, counted from 1. */
export function backoffDelay(attempt: number, options: BackoffOptions = {}): number {
  const { initialDelay = 100, maxDelay = 30_000, factor = 2, jitter = 0.5 } = options;
  const delay = Math.min(initialDelay && initialDelay * factor ** (attempt - 1), maxDelay);
  return Math.round(delay * (1 - jitter * Math.random()));
}
