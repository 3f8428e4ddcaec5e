// Every send, from the call to its outcome. The outbox bounds their memory, gives each its deadline, and lets
// closing wait for them. `Router` chooses the connection, and that connection's `Lane` writes them.

import { bufferFull } from '../../actors/sender-handle.js';
import type { StompError } from '../../protocol/errors.js';
import { invalidOption } from '../../protocol/invalid-option.js';
import { abortReason, throwIfAborted } from '../../support/globals.js';
import { PendingWork } from '../../support/pending-work.js';
import { onAbort } from '../../support/wait.js';
import { userLeft } from '../common/users.js';
import type { Connection } from '../connecting/connection.js';
import type { Ending } from '../connecting/ending.js';
import type { PublishingContext, Subscribed } from './context.js';
import { isOverLimit, leftProcess, wantsReceipt } from './lane.js';
import { type EntryOptions, type Keeper, OutboxEntry, type Outgoing } from './outbox-entry.js';
import { wereReceived } from './passed-on.js';
import type { Refusals } from './refusals.js';
import { Router } from './router.js';

/**
 * Each send counts towards `buffers.outbound` as its body size plus this many bytes, so that the number of
 * empty sends is limited too.
 */
const EXTRA_BYTES_PER_SEND = 256;

const WRITTEN = Promise.resolve();
const NO_COPY = { copy: false };

export class Outbox {
  /** The approximate memory of all sends that are queued or unconfirmed. */
  bytes = 0;
  readonly #busy = new PendingWork();
  readonly #limit: number;
  readonly #context: PublishingContext;
  readonly #router: Router;
  /** The client's main ("first") connection. While the client is offline, it is the one that ended last. */
  #latest: Connection | undefined;
  #countedBytes = 0;
  /** The error that new sends fail with, once the outbox no longer accepts them. */
  #sealed: StompError | undefined;
  /** Set once the client will not reconnect. It is the error for the sends that can no longer be written. */
  #final: StompError | undefined;

  constructor(context: PublishingContext, subscribed: () => Subscribed, limit: number) {
    this.#context = context;
    this.#router = new Router(context, subscribed);
    this.#limit = limit;
  }

  /** For the sends of transactions, which do not pass through the outbox. */
  get refusals(): Refusals {
    return this.#router.refusals;
  }

  send(outgoing: Outgoing, options: EntryOptions): Promise<void> {
    if (this.#sealed) throw this.#sealed;
    if (options.resend && options.confirm === false)
      throw invalidOption('resend', 'cannot be combined with "confirm: false"');
    const connection = this.#router.isOrdinary(outgoing) ? this.#router.first.free : undefined;
    if (!connection || isOverLimit(connection, outgoing, options)) return this.#admit(outgoing, options);
    const confirmed =
      wantsReceipt(connection, outgoing, options) || this.#mustForceReceipt(connection, outgoing, options);
    if (confirmed || options.signal || options.timeout !== undefined)
      return this.#admit(outgoing, options, connection);
    // There is no receipt to wait for, so no entry is needed. And no timeout or signal can end the wait for
    // the write early, so the body can be passed on without being copied.
    const frame = outgoing.frame(connection, options);
    if (outgoing.raw) connection.receipts.noteRawFrame(frame);
    else connection.addQueueArguments(frame);
    return connection.write([frame], NO_COPY) ? WRITTEN : leftProcess(connection);
  }

  /**
   * Whether to ask for a receipt despite `confirm: false`. Headers copied from a received message lack the
   * arguments of its queue, so RabbitMQ may refuse them in a SEND to a queue of the same kind. Until a
   * destination has had a confirm, such a send gets a receipt, so that after a refusal the client can add the
   * missing argument and send it again.
   */
  #mustForceReceipt(
    { dialect }: Connection,
    { destination }: Outgoing,
    { confirm, headers }: EntryOptions,
  ): boolean {
    if (confirm !== false || !headers || !dialect.errors.queueArgument || dialect.relay) return false;
    return wereReceived(headers, dialect) && !this.refusals.wasEverConfirmed(destination);
  }

  /** Writes to `connection` if there is one, and otherwise queues. */
  #admit(outgoing: Outgoing, options: EntryOptions, connection?: Connection): Promise<void> {
    if (this.#countedBytes >= this.#limit) throw bufferFull();
    const { timeout = this.#context.receiptTimeout, signal } = options;
    throwIfAborted(signal);
    const writtenOnce = connection && !options.resend && !outgoing.unsent;
    // The frame may be made much later, and callers reuse one options object for many calls.
    const entry = new OutboxEntry(outgoing, writtenOnce ? options : snapshot(options), this.#keeper);
    entry.forceReceipt = !!this.#latest && this.#mustForceReceipt(this.#latest, outgoing, options);
    // A reply or a dead letter belongs to the user who received the message, so it fails if the user changes.
    // -1 is below any real count, so `changeUser()` always treats the send as the previous user's.
    entry.reconnects = outgoing.answersMessage ? -1 : this.#context.users.reconnects;
    if (timeout < Infinity)
      entry.timer = this.#context.clock.setTimeout(() => entry.expire(timeout), timeout);
    if (signal) entry.stopListening = onAbort(signal, () => entry.giveUp(abortReason(signal)));
    this.bytes += entry.bytes;
    this.#countedBytes += outgoing.size + EXTRA_BYTES_PER_SEND;
    this.#busy.enter();
    if (connection) this.#router.first.write(entry, connection);
    else this.#router.first.add(entry);
    if (writtenOnce) entry.forgetOptions();
    return entry.outcome;
  }

  readonly #keeper: Keeper = {
    release: (entry) => {
      this.#context.clock.clearTimeout(entry.timer);
      entry.stopListening?.();
      this.bytes -= entry.bytes;
      this.#countedBytes -= entry.outgoing.size + EXTRA_BYTES_PER_SEND;
      this.#busy.leave();
      this.#router.remove(entry);
    },
    canResendWithArguments: ({ outgoing, frame, learnt = [] }) =>
      !!this.#context.reconnect &&
      !outgoing.raw &&
      this.#context.queueArguments.wouldChange(frame.headers, learnt),
  };

  /** Call when a connection can take frames: when it opens, and after each `Connection.hold()`. */
  attach(connection: Connection): void {
    this.#latest = connection;
    this.#router.first.attach(connection);
  }

  /** Call when the first connection has ended. Returns whether one of the outbox's sends explains the end. */
  detach(ending: Ending): boolean {
    const explained = this.#router.detach(ending);
    if (this.#final) this.#abandon(this.#final);
    return explained;
  }

  /**
   * Call when a different user has signed in. Fails the sends of the previous user that are still waiting.
   */
  changeUser(wasTheirs: (reconnects: number) => boolean): void {
    this.#router.second.abandon(userLeft());
    for (const entry of this.#router.first.waiting) if (wasTheirs(entry.reconnects)) entry.giveUp(userLeft());
  }

  /** Makes new sends fail with `refusal`. Sends that were already accepted are still written. */
  seal(refusal: StompError): void {
    this.#sealed ??= refusal;
  }

  /** Resolves when every send has its outcome, and the second connection has closed. */
  async drain(): Promise<void> {
    await this.#busy.idle();
    await this.#router.second.close();
  }

  /** Call when the client will not reconnect. Sends that cannot use the current connection fail. */
  expectNoReconnect(cause: StompError, online: boolean): void {
    this.#final = cause;
    if (!online) this.#abandon(cause);
  }

  #abandon(cause: StompError): void {
    this.seal(cause);
    this.#router.second.abandon(cause);
    this.#router.first.failWaiting(cause);
  }
}

function snapshot(options: EntryOptions): EntryOptions {
  const copy = { ...options };
  if (!copy.headers) return copy;
  const headers = { ...copy.headers };
  for (const [name, value] of Object.entries(headers)) if (Array.isArray(value)) headers[name] = [...value];
  copy.headers = headers;
  return copy;
}
