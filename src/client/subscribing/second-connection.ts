import { DEFAULT_BUFFERS } from '../../actors/settings.js';
import { StompError } from '../../protocol/errors.js';
import { backoffDelay } from '../../support/backoff.js';
import { ignore } from '../../support/guarded.js';
import type { Connection } from '../connecting/connection.js';
import type { Ending } from '../connecting/ending.js';
import { Outbox } from '../publishing/outbox.js';
import { type Publish, publisher } from '../publishing/publish.js';
import type { SubscribingContext } from './context.js';

/** It is kept this long after its last publish, in case another follows. */
const IDLE_TIME = 2000;

/** An outbox with a connection of its own, beside `first`. It reconnects while something waits, and closes when it is idle. */
export class SecondConnection {
  readonly first: Connection;
  readonly #context: SubscribingContext;
  readonly #outbox: Outbox;
  readonly #publish: Publish;
  readonly #closed = new AbortController();
  readonly #dialFailed = new StompError('CONNECT_FAILED', 'No second connection could be opened');
  #connection: Connection | undefined;
  #idleTimer: unknown;
  #retryTimer: unknown;

  constructor(context: SubscribingContext, first: Connection) {
    this.first = first;
    this.#context = context;
    this.#outbox = new Outbox(context.clock, DEFAULT_BUFFERS.outbound, context.receiptTimeout);
    this.#publish = publisher(this.#outbox, context.log, context.hooks);
    this.#connect();
  }

  get open(): boolean {
    return !this.#closed.signal.aborted;
  }

  get bytes(): number {
    return this.#outbox.bytes;
  }

  async publish(...message: Parameters<Publish>): Promise<void> {
    const { clock } = this.#context;
    try {
      await this.#publish(...message);
    } finally {
      clock.clearTimeout(this.#idleTimer);
      if (this.open) this.#idleTimer = clock.setTimeout(() => this.#idle && this.close(), IDLE_TIME);
    }
  }

  /** Whether a publish failed only for want of a connection. */
  couldNotConnect(error: unknown): boolean {
    return error === this.#dialFailed || (error as Error | undefined)?.cause === this.#dialFailed;
  }

  close(limits?: { timeout: number }, cause = new StompError('CLOSED', 'The client is closed')): void {
    this.#closed.abort();
    this.#context.clock.clearTimeout(this.#idleTimer);
    this.#context.clock.clearTimeout(this.#retryTimer);
    this.#outbox.expectNoReconnect(cause, !!this.#connection);
    this.#connection?.close(limits);
  }

  get #idle(): boolean {
    return this.#outbox.busy.count === 0;
  }

  async #connect(): Promise<void> {
    const connection = await this.#context.dial(this.first, this.#closed.signal).catch(ignore);
    if (!this.open) return connection?.close();
    if (!connection) return this.close(undefined, this.#dialFailed);
    this.#connection = connection;
    connection.adopt({
      usableAgain: () => this.#outbox.attach(connection),
      ended: (ending) => this.#ended(ending),
    });
    this.#outbox.attach(connection);
  }

  #ended(ending: Ending): void {
    const { clock, reconnect } = this.#context;
    this.#connection = undefined;
    this.#outbox.detach(ending);
    if (this.#idle) this.close();
    else this.#retryTimer = clock.setTimeout(() => this.#connect(), backoffDelay(1, reconnect));
  }
}
