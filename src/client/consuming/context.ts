import type { BackoffOptions } from '../../support/backoff.js';
import type { FullClock } from '../../support/clock.js';
import type { Log } from '../../support/log.js';
import type { Connection } from '../connecting/connection.js';
import type { Hooks } from '../connecting/instrumentation.js';
import type { Publish } from '../publishing/publish.js';
import type { Backlog } from './backlog.js';
import type { Message } from './message.js';

/** What the parts of one client share. */
export interface ClientContext {
  readonly clock: FullClock;
  readonly log: Log;
  readonly receiptTimeout: number;
  readonly clientId: string | undefined;
  readonly backlog: Backlog;
  readonly publish: Publish;
  /** Publishes the copies of the messages that came on a connection, and the replies to them. */
  followUp(connection: Connection): Publish;
  readonly hooks: Hooks | undefined;
  /** Emits an `error` event. If a listener is async, the result resolves when all have finished. */
  report(error: unknown, message?: Message): Promise<unknown> | undefined;
  /** The same, unless this very error has been reported. */
  reportOnce(error: Error, message?: Message): void;
  /** The delays of reconnecting. Absent if the client does not reconnect. */
  readonly reconnect: BackoffOptions | undefined;
  /** Opens a second connection to the server of `first`, for the caller to close. */
  dial(first: Connection, signal: AbortSignal): Promise<Connection>;
  /** Drains and closes the client because of `error`. */
  shutDown(error: Error): void;
}

/** A broker that knows clients by their id would refuse a second connection. */
export function mayConnectTwice({ clientId }: ClientContext, { dialect }: Connection): boolean {
  return !(clientId && dialect.subscriptions.durable?.needsClientId);
}

/** How long `close()` waits for work in hand, unless it is told otherwise. */
export const CLOSE_TIMEOUT = 10_000;
