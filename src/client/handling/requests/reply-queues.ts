import type { ReplyQueue } from '../../../brokers/dialect.js';
import { replyQueueAt } from '../../../brokers/plain.js';
import type { StompError } from '../../../protocol/errors.js';
import { uniqueId } from '../../../support/unique-id.js';
import type { Connection } from '../../connecting/connection.js';
import type { ClientContext } from '../context.js';

/** A reply queue that requests are waiting on. */
export interface OpenReplyQueue extends ReplyQueue {
  /** The subscription ids under which its replies arrive. */
  readonly ids: readonly string[];
  /**
   * When the client unsubscribes from it. `connection`: never, as for the queue that requests share.
   * `whileUsed`: after it has become idle, as for the user's `replyTo`. `oneRequest`: as soon as its request
   * ends.
   */
  readonly life: 'connection' | 'whileUsed' | 'oneRequest';
  /** Resolves when the broker has answered its SUBSCRIBEs. */
  readonly answered: Promise<unknown>;
  users: number;
  idleTimer?: unknown;
}

/** A `replyTo` queue stays subscribed for this long after its last request, in case another follows. */
const IDLE_TIME = 2000;
const MAX_IDLE = 16;

/** The reply queues of one connection. */
export class ReplyQueues {
  readonly #context: ClientContext;
  readonly #connection: Connection;
  readonly #refused: (queue: OpenReplyQueue, error: StompError) => void;
  readonly #sharedName = `reply-${uniqueId()}`;
  readonly #open = new Map<string, OpenReplyQueue>();
  readonly #idle = new Set<OpenReplyQueue>();
  #lastId = 0;

  constructor(
    context: ClientContext,
    connection: Connection,
    refused: (queue: OpenReplyQueue, error: StompError) => void,
  ) {
    this.#context = context;
    this.#connection = connection;
    this.#refused = refused;
  }

  /**
   * Returns the reply queue for a request, and subscribes to it if necessary. The SUBSCRIBE is written before
   * the request, so no reply can be missed. `chosen` is the `replyTo` option, and `own` is `ownReplyQueue`.
   */
  acquire(chosen: string | undefined, own: boolean, idPrefix: string): OpenReplyQueue {
    const wanted = this.#describe(chosen, own, idPrefix);
    const queue =
      this.#open.get(wanted.replyTo) ??
      this.#subscribe(wanted, chosen ? 'whileUsed' : own ? 'oneRequest' : 'connection');
    if (this.#idle.delete(queue)) this.#context.clock.clearTimeout(queue.idleTimer);
    queue.users++;
    return queue;
  }

  release(queue: OpenReplyQueue): void {
    if (--queue.users > 0 || queue.life === 'connection' || this.#open.get(queue.replyTo) !== queue) return;
    if (queue.life === 'oneRequest') {
      this.#giveUp(queue);
      return;
    }
    this.#idle.add(queue);
    // On a broker without receipts, subscribing again is unsafe: a request could overtake the SUBSCRIBE and
    // miss its reply. So the queue gets no idle timer, and stays until more than `MAX_IDLE` queues are idle.
    if (this.#connection.dialect.reliable)
      queue.idleTimer = this.#context.clock.setTimeout(() => this.#giveUp(queue), IDLE_TIME);
    const [oldest] = this.#idle;
    if (oldest && this.#idle.size > MAX_IDLE) this.#giveUp(oldest);
  }

  close(): void {
    for (const { idleTimer } of this.#idle) this.#context.clock.clearTimeout(idleTimer);
    this.#open.clear();
  }

  #describe(chosen: string | undefined, own: boolean, idPrefix: string): ReplyQueue {
    const { shared, single, named } = this.#connection.dialect.replies;
    if (chosen) return named?.(chosen) ?? replyQueueAt(chosen);
    this.#connection.require('replyQueues');
    const name = own ? `reply-${uniqueId()}` : this.#sharedName;
    return ((own && single?.(name)) || shared?.(name, idPrefix)) as ReplyQueue;
  }

  #subscribe(wanted: ReplyQueue, life: OpenReplyQueue['life']): OpenReplyQueue {
    const connection = this.#connection;
    const frames = wanted.subscriptions.map((given) => {
      const { routing } = connection.dialectFor('SUBSCRIBE', given.destination).destinations;
      const headers = {
        ack: 'auto',
        ...routing?.('SUBSCRIBE', given.destination),
        ...given,
        id: `reply-${++this.#lastId}`,
      };
      return { command: 'SUBSCRIBE', headers } as const;
    });
    const requests = frames.map((frame) =>
      connection.exchanges.request(frame, { timeout: this.#context.receiptTimeout }),
    );
    const answered = Promise.all(requests).catch((error) => {
      if (error.code !== 'BROKER_ERROR') return;
      if (this.#open.get(queue.replyTo) === queue) this.#open.delete(queue.replyTo);
      error.message += wanted.advice ?? '';
      this.#refused(queue, error);
    });
    const ids = frames.map(({ headers }) => headers.id).concat(wanted.implicitId ?? []);
    const queue: OpenReplyQueue = { ...wanted, ids, life, answered, users: 0 };
    this.#open.set(queue.replyTo, queue);
    return queue;
  }

  #giveUp(queue: OpenReplyQueue): void {
    this.#context.clock.clearTimeout(queue.idleTimer);
    this.#idle.delete(queue);
    this.#open.delete(queue.replyTo);
    for (const [index, { destination }] of queue.subscriptions.entries()) {
      if (this.#connection.dialectFor('SUBSCRIBE', destination).acks.noUnsubscribe) continue;
      this.#connection.exchanges.post([{ command: 'UNSUBSCRIBE', headers: { id: queue.ids[index] } }]);
    }
  }
}
