import type { PublishingContext } from '../publishing/context.js';
import type { Publish } from '../publishing/publish.js';
import type { Backlog } from './backlog.js';

/** What the subscriptions of one client share. */
export interface SubscribingContext extends PublishingContext {
  readonly clientId: string | undefined;
  readonly backlog: Backlog;
  readonly publish: Publish;
}

/** The default time, in ms, that `close()` waits for running handlers and their ACKs. */
export const CLOSE_TIMEOUT = 10_000;
