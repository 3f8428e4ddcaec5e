import type { Answer } from '../../brokers/dialect.js';
import type { BackoffOptions } from '../../support/backoff.js';
import type { FullClock } from '../../support/clock.js';
import type { Log } from '../../support/log.js';
import type { Hooks } from '../common/instrumentation.js';
import type { Users } from '../common/users.js';
import type { Connection } from '../connecting/connection.js';
import type { QueueArguments } from '../connecting/queue-arguments.js';

/** What publishing needs of its client. */
export interface PublishingContext {
  readonly clock: FullClock;
  readonly log: Log;
  readonly receiptTimeout: number;
  readonly hooks: Hooks | undefined;
  readonly queueArguments: QueueArguments;
  readonly users: Users;
  /** Emits an `error` event. */
  report(error: unknown): void;
  /** The backoff options for reconnecting. Absent if the client does not reconnect. */
  readonly reconnect: BackoffOptions | undefined;
  /** Opens a second connection to the server of `first`, for the caller to close. */
  dial(first: Connection, signal: AbortSignal): Promise<Connection>;
}

/** What publishing needs to know about the client's subscriptions. */
export interface Subscribed {
  readonly size: number;
  /**
   * Whether an unacknowledged message has been redelivered so often that a few more lost connections could
   * take it over the broker's delivery limit.
   */
  readonly nearLimit: boolean;
  /**
   * Whether `connection` is subscribed to `destination`. The answer is `unknown` if the client has such a
   * subscription, but it is not established on this connection.
   */
  includes(destination: string, connection: Connection): Answer;
}
