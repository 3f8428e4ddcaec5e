import { causedBy, StompError } from '../protocol/errors.js';
import type { Body, Frame } from '../protocol/frame.js';
import { checkOptions } from '../protocol/invalid-option.js';
import { ignore } from '../support/guarded.js';
import { flag, type Rules, word } from '../support/option-rules.js';
import { PendingWork } from '../support/pending-work.js';
import { WAIT_RULES, Wait, type WaitOptions } from '../support/wait.js';
import type { Connection } from './connecting/connection.js';
import { AckLedger } from './consuming/ack-ledger.js';
import type { ClientContext } from './consuming/context.js';
import { deliveryOf } from './consuming/delivery.js';
import type { Message } from './consuming/message.js';
import { ReceivedMessage } from './consuming/received-message.js';
import { MESSAGE_RULES, type MessageOptions } from './publishing/send-frame.js';

/** The options of `request()`. `timeout` is the wait for the reply, and defaults to `receiptTimeout`. */
export interface RequestOptions extends MessageOptions, WaitOptions {
  /** Where replies go. Only this client may read it. Default: a temporary queue, if the broker has those. */
  replyTo?: string;
  /** As for `publish()`. */
  confirm?: boolean;
}

const REQUEST_RULES: Rules<RequestOptions> = {
  ...MESSAGE_RULES,
  ...WAIT_RULES,
  replyTo: word,
  confirm: flag,
};

interface Request {
  readonly wait: Wait<Message>;
  /** Set when it is written. */
  replyTo?: string;
}

function unique(): string {
  return globalThis.crypto?.randomUUID?.() ?? `${Date.now()}-${Math.random()}`.replace('.', '');
}

/** Pairs replies with their requests. A reply queue lives and dies with its connection. */
export class Requests {
  readonly #context: ClientContext;
  readonly #pending = new Map<string, Request>();
  /** The subscription id of each reply queue on this connection. */
  readonly #queues = new Map<string, string>();
  #prefix = '';
  #temporaryName = '';
  #lastId = 0;

  constructor(context: ClientContext) {
    this.#context = context;
  }

  get size(): number {
    return this.#pending.size;
  }

  send(destination: string, body: Body, options: RequestOptions): Promise<Message> {
    checkOptions(options, REQUEST_RULES);
    const { replyTo, timeout = this.#context.receiptTimeout, ...rest } = options;
    this.#prefix ||= unique();
    const id = `${this.#prefix}-${++this.#lastId}`;
    const wait = new Wait<Message>(this.#context.clock, { timeout, signal: rest.signal }, (aborted) => {
      this.#pending.delete(id);
      return aborted ? aborted.reason : new StompError('TIMEOUT', `No reply within ${timeout} ms`);
    });
    const request: Request = { wait };
    this.#pending.set(id, request);
    this.#context
      .publish(destination, body, { ...rest, timeout }, (connection) => {
        request.replyTo = this.#listen(connection, replyTo);
        this.#context.backlog.reconsider();
        return { 'reply-to': request.replyTo, 'correlation-id': id };
      })
      .catch((error) => this.#pending.delete(id) && wait.reject(error));
    return wait.promise;
  }

  /** A message that answers nothing, such as a late reply, is dropped. */
  accept(frame: Frame, connection: Connection): void {
    const id = frame.headers['correlation-id'] ?? '';
    const { wait, replyTo: destination } = this.#pending.get(id) ?? {};
    // The request carries the same id, and may come back on a subscription that has just closed.
    if (!wait || !destination || this.#queues.get(destination) !== frame.headers.subscription) return;
    this.#pending.delete(id);
    const ledger = new AckLedger(connection, 'auto', false, ignore);
    const origin = {
      destination,
      ledger,
      redelivers: false,
      work: new PendingWork(),
      publish: this.#context.publish,
    };
    wait.resolve(new ReceivedMessage(deliveryOf(frame, origin, 0)));
  }

  detach(cause: unknown): void {
    this.#queues.clear();
    this.#temporaryName = '';
    this.fail(
      causedBy('CONNECTION_LOST', 'The connection ended before the reply', cause),
      ({ replyTo }) => !!replyTo,
    );
  }

  fail(error: unknown, affects: (request: Request) => boolean = () => true): void {
    for (const [id, request] of this.#pending) {
      if (affects(request) && this.#pending.delete(id)) request.wait.reject(error);
    }
  }

  /** Subscribes if need be. That frame goes out ahead of the request, so no reply can be missed. */
  #listen(connection: Connection, chosen: string | undefined): string {
    const { dialect } = connection;
    if (!chosen) connection.require('replyQueues');
    this.#temporaryName ||= `reply-${unique()}`;
    const destination = chosen ?? (dialect.replies.queue?.(this.#temporaryName) as string);
    if (this.#queues.has(destination)) return destination;

    const implicit =
      dialect.replies.subscribesByItself && destination.startsWith(dialect.replies.queue?.('') as string);
    const id = implicit ? destination : `reply-${++this.#lastId}`;
    if (!implicit) {
      const headers = {
        ...dialect.destinations.routing?.('SUBSCRIBE', destination),
        id,
        destination,
        ack: 'auto',
      };
      connection
        .request({ command: 'SUBSCRIBE', headers }, { timeout: this.#context.receiptTimeout })
        .catch((error) => {
          if (error.code !== 'BROKER_ERROR') return;
          if (this.#queues.get(destination) === id) this.#queues.delete(destination);
          this.fail(error, ({ replyTo }) => replyTo === destination);
        });
    }
    this.#queues.set(destination, id);
    return destination;
  }
}
