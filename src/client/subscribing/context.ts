import type { PublishingContext } from '../publishing/context.js';
import type { Publish } from '../publishing/publish.js';
import type { Backlog } from './backlog.js';

/** What the subscriptions of one client share. */
export interface SubscribingContext extends PublishingContext {
  readonly clientId: string | undefined;
  readonly backlog: Backlog;
  readonly publish: Publish;
}

/** How long `close()` waits for work in hand, unless it is told otherwise. */
export const CLOSE_TIMEOUT = 10_000;
