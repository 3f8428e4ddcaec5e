import type { Log } from '../actors/log.js';
import type { FullClock } from '../transport/clock.js';
import type { Backlog } from './backlog.js';
import type { Events } from './events.js';
import type { Publish } from './publish.js';

/** What the parts of one client share. */
export interface Core {
  readonly clock: FullClock;
  readonly log: Log;
  readonly receiptTimeout: number;
  readonly clientId: string | undefined;
  readonly backlog: Backlog;
  readonly publish: Publish;
  readonly report: Events['report'];
  /** Drains and closes the client because of `error`. */
  shutDown(error: Error): void;
}

/** How long `close()` waits for work in hand, unless it is told otherwise. */
export const CLOSE_TIMEOUT = 10_000;
