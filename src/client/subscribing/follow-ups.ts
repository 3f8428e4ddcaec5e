import { nameElsewhere } from '../../brokers/dialects.js';
import type { StompError } from '../../protocol/errors.js';
import { readOptions } from '../../protocol/invalid-option.js';
import { PendingWork } from '../../support/pending-work.js';
import { remaining } from '../../support/wait.js';
import type { Connection } from '../connecting/connection.js';
import { contentOf } from '../publishing/payload.js';
import { PUBLISH_RULES, type Publish } from '../publishing/publish.js';
import { mayConnectTwice, type SubscribingContext } from './context.js';
import { SecondConnection } from './second-connection.js';
import type { Subscriptions } from './subscriptions.js';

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
  readonly #context: SubscribingContext;
  #losses = { count: 0, until: 0, latest: {} };
  readonly #subscriptions: Subscriptions;
  /** One for each first connection, since the next may be to another broker. */
  #seconds: SecondConnection[] = [];
  #stopped = false;

  constructor(context: SubscribingContext, subscriptions: Subscriptions) {
    this.#context = context;
    this.#subscriptions = subscriptions;
  }

  /** The size of those that are waiting or unconfirmed on a second connection. */
  get bytes(): number {
    return this.#seconds.reduce((sum, { bytes }) => sum + bytes, 0);
  }

  /** For the messages that came on `connection`. */
  publisherFor(connection: Connection): Publish {
    return (...message) => {
      const name = this.#nameOnSecond(connection, message[0]);
      if (name) return this.work.during(() => this.#onSecond(connection, name, ...message));
      return this.#context.publish(...message).catch((error) => {
        if (!connection.usable) this.#noteLoss(connection);
        throw error;
      });
    };
  }

  stop(): void {
    this.#stopped = true;
    for (const second of this.#seconds) second.close({ timeout: 0 });
  }

  /** Returns the destination's name on the second connection, or nothing if the send cannot move. */
  #nameOnSecond(first: Connection, destination: string): string | undefined {
    if (this.#recentLosses() < SUSPECT || this.#stopped || !mayConnectTwice(this.#context, first))
      return undefined;
    return nameElsewhere(first.dialect, destination, this.#subscriptions.subscribed(destination, first));
  }

  #secondBeside(first: Connection): SecondConnection {
    this.#seconds = this.#seconds.filter(({ open }) => open);
    const known = this.#seconds.find((second) => second.first === first);
    if (known) return known;
    const second = new SecondConnection(this.#context, first);
    this.#seconds.push(second);
    return second;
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
    name: string,
    ...[destination, payload, given, extras]: Parameters<Publish>
  ): Promise<void> {
    const { clock, publish } = this.#context;
    const options = readOptions(given, PUBLISH_RULES);
    const [content, startedAt] = [contentOf(payload), clock.now()];
    const second = this.#secondBeside(first);
    // It must not fail with the connection that another one ends: its message would not come again.
    const declined = extras?.reply && (options.resend === false || options.confirm === false);
    const resend = first.dialect.reliable && !declined;
    try {
      await second.publish(name, content, resend ? { ...options, resend } : options, extras);
    } catch (error) {
      if (second.couldNotConnect(error))
        return publish(destination, content, { ...options, ...remaining(clock, options, startedAt) }, extras);
      const code = (error as StompError | undefined)?.code;
      if (code === 'BROKER_ERROR' || code === 'OUTCOME_UNKNOWN') this.#losses.until = Infinity;
      throw error;
    }
  }
}
