import type { StompError } from '../../protocol/errors.js';
import { PendingWork } from '../../support/pending-work.js';
import { remaining } from '../../support/wait.js';
import type { Connection } from '../connecting/connection.js';
import { contentOf } from '../publishing/payload.js';
import type { Publish } from '../publishing/publish.js';
import { type ClientContext, mayConnectTwice } from './context.js';
import { SecondConnection } from './second-connection.js';

/** A cut link looks like a silent refusal, so one lost connection is not enough. */
const SUSPECT = 2;
/** Lost connections are forgotten after this long, unless a publish is refused or unconfirmed on the second too. */
const REMEMBERED = 600_000;

/**
 * Publishes the copies of received messages, and the replies to them. If the broker ends the connection
 * over one, the message comes again and so does the refusal, until a delivery limit has dropped all that
 * was prefetched. So once connections have ended under them, they go on a second connection.
 */
export class FollowUps {
  /** Those on the second connection. */
  readonly work = new PendingWork();
  readonly #context: ClientContext;
  #losses = { count: 0, until: 0, latest: {} };
  #second: SecondConnection | undefined;
  #stopped = false;

  constructor(context: ClientContext) {
    this.#context = context;
  }

  /** For the messages that came on `connection`. */
  publisherFor(connection: Connection): Publish {
    return (...message) =>
      this.#recentLosses() >= SUSPECT && !this.#stopped && mayConnectTwice(this.#context, connection)
        ? this.work.during(() => this.#onSecond(connection, ...message))
        : this.#context.publish(...message).catch((error) => {
            if (!connection.usable) this.#noteLoss(connection);
            throw error;
          });
  }

  stop(): void {
    this.#stopped = true;
    this.#second?.close({ timeout: 0 });
  }

  #recentLosses(): number {
    const { count, until } = this.#losses;
    return count && this.#context.clock.now() < until ? count : 0;
  }

  #noteLoss({ info }: Connection): void {
    const { latest, until } = this.#losses;
    if (info === latest) return;
    this.#losses = {
      count: this.#recentLosses() + 1,
      until: Math.max(until, this.#context.clock.now() + REMEMBERED),
      latest: info,
    };
  }

  async #onSecond(
    first: Connection,
    ...[destination, payload, options, extras]: Parameters<Publish>
  ): Promise<void> {
    const { clock, publish } = this.#context;
    const [content, startedAt] = [contentOf(payload), clock.now()];
    if (!this.#second?.open) this.#second = new SecondConnection(this.#context);
    const second = this.#second;
    // A copy must not fail with the connection that another one ends.
    const resend = !extras?.reply && first.dialectFor('SEND', destination).reliable;
    try {
      await second.publish(destination, content, resend ? { ...options, resend } : options, extras);
    } catch (error) {
      if (second.couldNotConnect(error))
        return publish(destination, content, { ...options, ...remaining(clock, options, startedAt) }, extras);
      const code = (error as StompError | undefined)?.code;
      if (code === 'BROKER_ERROR' || code === 'OUTCOME_UNKNOWN') this.#losses.until = Infinity;
      throw error;
    }
  }
}
