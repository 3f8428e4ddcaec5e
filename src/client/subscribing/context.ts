import type { BackoffOptions } from '../../support/backoff.js';
import type { FullClock } from '../../support/clock.js';
import type { Log } from '../../support/log.js';
import type { Connection } from '../connecting/connection.js';
import type { Hooks } from '../connecting/instrumentation.js';
import type { Publish } from '../publishing/publish.js';
import type { Backlog } from './backlog.js';

/** What the subscriptions of one client share. */
export interface SubscribingContext {
  readonly clock: FullClock;
  readonly log: Log;
  readonly receiptTimeout: number;
  readonly clientId: string | undefined;
  readonly backlog: Backlog;
  readonly publish: Publish;
  /** Publishes the copies of the messages that came on a connection, and the replies to them. */
  followUp(connection: Connection): Publish;
  readonly hooks: Hooks | undefined;
  /** Emits an `error` event. */
  report(error: unknown): void;
  /** The delays of reconnecting. Absent if the client does not reconnect. */
  readonly reconnect: BackoffOptions | undefined;
  /** Opens a second connection to the server of `first`, for the caller to close. */
  dial(first: Connection, signal: AbortSignal): Promise<Connection>;
}

/** A broker that knows clients by their id would refuse a second connection. */
export function mayConnectTwice({ clientId }: SubscribingContext, { dialect }: Connection): boolean {
  return !(clientId && dialect.subscriptions.durable?.needsClientId);
}

/** How long `close()` waits for work in hand, unless it is told otherwise. */
export const CLOSE_TIMEOUT = 10_000;
