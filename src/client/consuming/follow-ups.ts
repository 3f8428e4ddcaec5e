import { StompError } from '../../protocol/errors.js';
import { ignore } from '../../support/guarded.js';
import { onAbort } from '../../support/wait.js';
import { type Connection, NOBODY } from '../connecting/connection.js';
import { Outbox } from '../publishing/outbox.js';
import { contentOf } from '../publishing/payload.js';
import { type Publish, publisher } from '../publishing/publish.js';
import { type ClientContext, mayConnectTwice } from './context.js';

/** A cut link looks like a silent refusal, so one lost connection is not enough. */
const SUSPECT = 2;
const MOST_DESTINATIONS = 1000;

/** A second connection, for as long as something is being published on it. */
interface Side {
  users: number;
  readonly opened: Promise<{ connection: Connection; publish: Publish } | undefined>;
}

/**
 * Publishes the copies of received messages, and the replies to them. If the broker ends the connection
 * over one, the message comes again and so does the refusal, until a delivery limit has dropped all that
 * was prefetched. So what goes to such a destination is tried on a second connection.
 */
export class FollowUps {
  readonly #context: ClientContext;
  /** By destination: how many connections ended under a publish, and the latest of them. */
  readonly #losses = new Map<string, { count: number; latest: object }>();
  readonly #stopped = new AbortController();
  #side: Side | undefined;

  constructor(context: ClientContext) {
    this.#context = context;
  }

  /** For the messages that came on `connection`. */
  publisherFor(connection: Connection): Publish {
    const direct: Publish = (destination, ...rest) =>
      this.#context.publish(destination, ...rest).catch((error) => {
        if (!connection.usable) this.#noteLoss(destination, connection.info);
        throw error;
      });
    return async (destination, payload, options, extras) => {
      const suspect = (this.#losses.get(destination)?.count ?? 0) >= SUSPECT;
      if (suspect && mayConnectTwice(this.#context, connection)) {
        const content = contentOf(payload);
        await this.#onSide((publish = direct) => publish(destination, content, options, extras));
      } else {
        await direct(destination, payload, options, extras);
      }
      // The message at fault may be among those that have come again.
      if (extras?.cause?.redelivered !== 'true') this.#losses.delete(destination);
    };
  }

  stop(): void {
    this.#stopped.abort();
  }

  #noteLoss(destination: string, latest: object): void {
    const earlier = this.#losses.get(destination);
    if (earlier?.latest === latest) return;
    if (this.#losses.size >= MOST_DESTINATIONS) this.#losses.clear();
    this.#losses.set(destination, { count: (earlier?.count ?? 0) + 1, latest });
  }

  /** `work` gets nothing if there is no second connection to be had. */
  async #onSide(work: (publish?: Publish) => Promise<void>): Promise<void> {
    this.#side ??= { users: 0, opened: this.#open() };
    const side = this.#side;
    side.users++;
    const opened = await side.opened;
    try {
      await work(opened?.publish);
    } finally {
      if (this.#side === side && (side.users === 1 || !opened?.connection.usable)) this.#side = undefined;
      if (--side.users === 0) opened?.connection.close();
    }
  }

  async #open(): Side['opened'] {
    const { clock, receiptTimeout, log, hooks, dial } = this.#context;
    const { signal } = this.#stopped;
    const connection = signal.aborted ? undefined : await dial(signal).catch(ignore);
    if (!connection) return undefined;
    const outbox = new Outbox(clock, undefined, receiptTimeout);
    const stopListening = onAbort(signal, () => connection.close({ timeout: 0 }));
    connection.adopt({
      ...NOBODY,
      usableAgain: () => outbox.attach(connection),
      ended() {
        stopListening();
        outbox.detach();
      },
    });
    outbox.expectNoReconnect(new StompError('CONNECTION_LOST', 'The connection has ended'), true);
    outbox.attach(connection);
    return { connection, publish: publisher(outbox, log, hooks) };
  }
}
