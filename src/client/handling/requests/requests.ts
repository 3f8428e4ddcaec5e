import { causedBy, StompError } from '../../../protocol/errors.js';
import type { Frame } from '../../../protocol/frame.js';
import { invalidOption, readOptions } from '../../../protocol/invalid-option.js';
import { abortReason } from '../../../support/globals.js';
import { flag, type Rules, word } from '../../../support/option-rules.js';
import { PendingWork } from '../../../support/pending-work.js';
import { uniqueId } from '../../../support/unique-id.js';
import { remaining, WAIT_RULES, Wait, type WaitOptions, within } from '../../../support/wait.js';
import type { Connection } from '../../connecting/connection.js';
import { type Content, contentOf, type Payload } from '../../publishing/payload.js';
import { MESSAGE_RULES, type MessageOptions } from '../../publishing/send-frame.js';
import { Attachment } from '../../subscribing/attachment.js';
import { Delivery } from '../../subscribing/delivery.js';
import type { ClientContext } from '../context.js';
import type { Message } from '../message.js';
import { ReceivedMessage } from '../received-message.js';
import { type Checked, SCHEMA_RULES, schemaTimedOut, whenValid } from '../schema.js';
import { requestId } from './reply.js';
import { type OpenReplyQueue, ReplyQueues } from './reply-queues.js';

/** The options of `request()`. `timeout` is the wait for the reply, and defaults to `receiptTimeout`. */
export interface RequestOptions extends MessageOptions, WaitOptions {
  /** Where replies go. Only this client may read it. Default: a temporary queue, if the broker has those. */
  replyTo?: string;
  /**
   * Gives the request a reply queue of its own, and takes any message on that queue as the reply. Use it for
   * a service that answers with the request's message id, or with no id. Default `false`.
   */
  ownReplyQueue?: boolean;
  /** As for `publish()`. */
  confirm?: boolean;
}

const REQUEST_RULES: Rules<Checked<RequestOptions>> = {
  ...SCHEMA_RULES,
  ...MESSAGE_RULES,
  ...WAIT_RULES,
  replyTo: word,
  ownReplyQueue: flag,
  confirm: flag,
};

interface Request {
  readonly id: string;
  readonly wait: Wait<Message>;
  /** The queue on which the reply is expected. It is set when the request is about to be written. */
  queue?: OpenReplyQueue;
}

/** Matches replies to requests. A reply queue lasts no longer than the connection that subscribed to it. */
export class Requests {
  readonly #context: ClientContext;
  readonly #connection: (limits: WaitOptions) => Promise<Connection>;
  readonly #mayReorder: () => boolean;
  readonly #pending = new Map<string, Request>();
  /** The requests that have `ownReplyQueue`, by the subscription ids of their reply queues. */
  readonly #bySubscription = new Map<string | undefined, Request>();
  #queues: ReplyQueues | undefined;
  #prefix = '';
  #lastId = 0;

  /**
   * `connection` resolves to the open connection, or waits for the next. `mayReorder` tells whether frames
   * may reach the broker out of order, as they can through Spring's relay.
   */
  constructor(
    context: ClientContext,
    connection: (limits: WaitOptions) => Promise<Connection>,
    mayReorder: () => boolean,
  ) {
    this.#context = context;
    this.#connection = connection;
    this.#mayReorder = mayReorder;
  }

  get size(): number {
    return this.#pending.size;
  }

  async send(destination: string, payload: Payload, options: Checked<RequestOptions>): Promise<Message> {
    const { schema, ...rest } = readOptions(options, REQUEST_RULES);
    const { clock, receiptTimeout } = this.#context;
    const startedAt = clock.now();
    const reply = await this.#exchange(destination, contentOf(payload), rest);
    this.#context.hooks?.received('request', reply.destination, reply);
    const checked = schema ? whenValid(reply, schema, () => reply) : reply;
    if (!(checked instanceof Promise)) return checked;
    const limits = { timeout: rest.timeout ?? receiptTimeout, signal: rest.signal };
    return within(clock, remaining(clock, limits, startedAt), checked, schemaTimedOut);
  }

  #exchange(destination: string, body: Content, options: RequestOptions): Promise<Message> {
    const { replyTo, ownReplyQueue = false, timeout = this.#context.receiptTimeout, ...rest } = options;
    this.#prefix ||= `${uniqueId()}-`;
    const wait = new Wait<Message>(this.#context.clock, { timeout, signal: rest.signal }, (aborted) => {
      this.#remove(request);
      return aborted ? abortReason(aborted) : new StompError('TIMEOUT', `No reply within ${timeout} ms`);
    });
    const request: Request = {
      id: requestId(this.#prefix, ownReplyQueue, ++this.#lastId),
      wait,
    };
    this.#pending.set(request.id, request);
    const listen = (connection: Connection): OpenReplyQueue =>
      request.queue ?? this.#listen(request, connection, replyTo, ownReplyQueue);
    const publish = (): Promise<void> =>
      this.#context.publish(
        destination,
        body,
        { ...rest, timeout },
        {
          own: (connection) => {
            const queue = listen(connection);
            return { ...queue.headers, 'reply-to': queue.replyTo, 'correlation-id': request.id };
          },
          unsent: () => this.#stopListening(request),
        },
      );
    // The request must not overtake the SUBSCRIBE for its reply.
    const subscribeFirst = async (): Promise<void> => {
      const connection = await this.#connection({ timeout, signal: rest.signal });
      const wanted = (): boolean => this.#pending.has(request.id);
      await connection.exchanges.behind(
        async () => wanted() && listen(connection).answered,
        async () => wanted() && publish(),
      );
    };
    (this.#mayReorder() ? subscribeFirst() : publish()).catch(
      (error) => this.#remove(request) && wait.reject(error),
    );
    return wait.promise;
  }

  /**
   * Takes a MESSAGE that belongs to none of the user's subscriptions, and resolves the request that it
   * answers. A message that answers no pending request, such as a late reply, is dropped.
   */
  accept(frame: Frame, connection: Connection): void {
    const { subscription = '', 'correlation-id': id = '' } = frame.headers;
    const request = this.#bySubscription.get(subscription) ?? this.#pending.get(id);
    // Check the subscription too. The request itself has the same `correlation-id`, and can arrive here if
    // this client has just closed a subscription to the request's destination.
    if (!request?.queue?.ids.includes(subscription)) return;
    const destination = request.queue.replyTo;
    this.#remove(request);
    const terms = {
      headers: { destination },
      mode: 'auto',
      cumulative: false,
    } as const;
    const attachment = new Attachment(connection, terms, {
      work: new PendingWork(),
      context: this.#context,
    });
    request.wait.resolve(new ReceivedMessage(new Delivery(frame, attachment, attachment.receive(frame, 0))));
  }

  detach(cause: unknown): void {
    this.#queues?.close();
    this.#queues = undefined;
    this.fail(
      causedBy('CONNECTION_LOST', 'The connection ended before the reply', cause),
      ({ queue }) => !!queue,
    );
  }

  fail(error: unknown, affects: (request: Request) => boolean = () => true): void {
    for (const request of this.#pending.values()) {
      if (affects(request) && this.#remove(request)) request.wait.reject(error);
    }
  }

  #listen(
    request: Request,
    connection: Connection,
    chosen: string | undefined,
    own: boolean,
  ): OpenReplyQueue {
    this.#queues ??= new ReplyQueues(this.#context, connection, (refused, error) =>
      this.fail(error, ({ queue }) => queue === refused),
    );
    const queue = this.#queues.acquire(chosen, own, this.#prefix);
    if (own && queue.users > 1) {
      this.#queues.release(queue);
      throw invalidOption(
        'replyTo',
        'is in use by another request, so it cannot be combined with "ownReplyQueue"',
      );
    }
    request.queue = queue;
    if (own) for (const id of queue.ids) this.#bySubscription.set(id, request);
    this.#context.backlog.reconsider();
    return queue;
  }

  /** Forgets the request and releases its reply queue. Returns whether the request was still pending. */
  #remove(request: Request): boolean {
    if (!this.#pending.delete(request.id)) return false;
    this.#stopListening(request);
    return true;
  }

  #stopListening(request: Request): void {
    const { queue } = request;
    if (!queue) return;
    request.queue = undefined;
    for (const id of queue.ids) if (this.#bySubscription.get(id) === request) this.#bySubscription.delete(id);
    this.#queues?.release(queue);
  }
}
