import { causedBy, StompError } from '../protocol/errors.js';
import type { OutgoingFrame, OutgoingHeaders } from '../protocol/frame.js';
import { checkValue, invalidOption, limitsOf, readOptions } from '../protocol/invalid-option.js';
import { asyncDispose, throwIfAborted } from '../support/globals.js';
import { ignore } from '../support/guarded.js';
import { word } from '../support/option-rules.js';
import { deferred, type WaitOptions, within } from '../support/wait.js';
import type { Connection } from './connecting/connection.js';
import { SendFailure } from './connecting/send-failure.js';
import type { ClientContext } from './handling/context.js';
import type { Message } from './handling/message.js';
import { ReceivedMessage } from './handling/received-message.js';
import { contentOf, type Payload } from './publishing/payload.js';
import { MESSAGE_RULES, type MessageOptions, sendFrame } from './publishing/send-frame.js';
import { TransactionAcks } from './subscribing/transaction-acks.js';

/**
 * Sends and acks that take effect together. A transaction is lost if its connection ends. Disposing of it
 * aborts it.
 */
export interface Transaction extends AsyncDisposable {
  /**
   * Resolves once the SEND is queued. If this call fails, or the broker refuses the SEND, the commit fails
   * too.
   */
  publish(destination: string, body: Payload, options?: MessageOptions): Promise<void>;
  /**
   * Acknowledges the message when the transaction commits. Returns `false` if the message is already settled,
   * and throws if the connection that it came on has ended.
   */
  ack(message: Message): boolean;
  /** Rejects with `OUTCOME_UNKNOWN` if COMMIT was sent and not answered. */
  commit(options?: WaitOptions): Promise<void>;
  /**
   * Aborts the transaction. Messages that were passed to `ack()` can then be acknowledged again. Does nothing
   * if the transaction is already committed or aborted.
   */
  abort(options?: WaitOptions): Promise<void>;
}

/**
 * The transaction ids of each connection. Ids are reused, because Artemis keeps a session for every id that
 * it has seen.
 */
const idsOf = new WeakMap<Connection, { free: string[]; issued: number }>();

/** Writes BEGIN, and resolves on its receipt. */
export async function begin(
  context: ClientContext,
  connection: Connection,
  limits: WaitOptions,
): Promise<OpenTransaction> {
  connection.require('transactions');
  throwIfAborted(limits.signal);
  const ids = idsOf.get(connection) ?? { free: [], issued: 0 };
  idsOf.set(connection, ids);
  const id = ids.free.pop() ?? `tx-${++ids.issued}`;
  const headers = { transaction: id };
  try {
    await connection.exchanges.request({ command: 'BEGIN', headers }, limits);
  } catch (error) {
    if ((error as StompError)?.code !== 'BROKER_ERROR') connection.write([{ command: 'ABORT', headers }]);
    throw error;
  }
  return new OpenTransaction(context, connection, id, () => ids.free.push(id));
}

export class OpenTransaction implements Transaction {
  readonly #context: ClientContext;
  readonly #connection: Connection;
  readonly #headers: { transaction: string };
  readonly #freeId: () => void;
  /** This transaction's SEND frames. */
  readonly #sends: { receipt: string; destination: string }[] = [];
  readonly #destinations = new Set<string>();
  /**
   * Whether this transaction sends to a destination that is blocked after repeated refusals, and was allowed
   * through to test whether the broker accepts it now (rule 3 in `publishing/refusals.ts`).
   */
  #letThrough = false;
  readonly #answers: Promise<void>[] = [];
  readonly #acks: TransactionAcks;
  #failure: { error: unknown } | undefined;
  /**
   * An ERROR that did not say which frame it was about, and that arrived while one of this transaction's
   * sends was unconfirmed. It may have refused that send, so `commit()` aborts the transaction.
   */
  #unattributedError: StompError | undefined;
  #open = true;
  #committed: Promise<void> | undefined;

  constructor(context: ClientContext, connection: Connection, id: string, freeId: () => void) {
    this.#context = context;
    this.#connection = connection;
    this.#headers = { transaction: id };
    this.#freeId = freeId;
    this.#acks = new TransactionAcks(connection);
  }

  /** Tells Vue not to wrap this object in a Proxy, which could not reach the private members. */
  get __v_skip(): boolean {
    return true;
  }

  async publish(destination: string, body: Payload, given: MessageOptions = {}): Promise<void> {
    this.#checkOpen();
    let room = true;
    try {
      checkValue(destination, word, 'destination');
      const options = readOptions(given, MESSAGE_RULES);
      const content = contentOf(body);
      this.#connection.require('transactions', this.#connection.dialectFor('SEND', destination));
      this.#letThrough ||= this.#context.refusals.admit(destination);
      this.#destinations.add(destination);
      const write = (own: OutgoingHeaders): void => {
        // Record a failure synchronously. With hooks, the outer `catch` runs only after an `await`, and a
        // `commit()` called before then must already see the failure.
        try {
          room = this.#write(sendFrame(this.#connection, destination, content, options, own));
        } catch (error) {
          this.#failure ??= { error };
          throw error;
        }
      };
      const { hooks } = this.#context;
      if (hooks)
        await hooks.send(destination, options, {}, async (added) => write({ ...added, ...this.#headers }));
      else write(this.#headers);
    } catch (error) {
      this.#failure ??= { error };
      throw error;
    }
    if (!room) await this.#connection.drained();
  }

  /** Returns whether the connection has room for more. */
  #write(frame: OutgoingFrame): boolean {
    const { promise, resolve: answered } = deferred();
    const failed = (error: StompError): void => {
      this.#failure ??= { error };
      answered();
    };
    this.#connection.addQueueArguments(frame);
    const { id, room } = this.#connection.exchanges.ask({
      frame,
      confirmed: () => answered(),
      refused: failed,
      doubted: (error) => {
        this.#unattributedError = error;
      },
      unanswered: failed,
    });
    this.#sends.push({ receipt: id, destination: `${frame.headers?.destination}` });
    this.#answers.push(promise);
    return room;
  }

  ack(message: Message): boolean {
    this.#checkOpen();
    this.#connection.require('transactionalAcks');
    if (!(message instanceof ReceivedMessage)) throw invalidOption('message', 'must be a received message');
    return message.ackIn(this.#acks);
  }

  async commit(options: WaitOptions = {}): Promise<void> {
    const limits = limitsOf(options, this.#context.receiptTimeout);
    if (!this.#open) throw alreadyOver();
    this.#open = false;
    this.#committed = this.#commit(limits).catch((error) => {
      const mayHaveEndedIt = this.#letThrough && !this.#connection.open && error instanceof StompError;
      throw mayHaveEndedIt && error.code !== 'BROKER_ERROR' ? new SendFailure('suspect', error) : error;
    });
    return this.#committed;
  }

  /** Commits. If the user has already called `commit()`, returns the outcome of that call. */
  finish(options?: WaitOptions): Promise<void> {
    return this.#committed ?? this.commit(options);
  }

  async #commit(limits: WaitOptions): Promise<void> {
    this.#context.log.api?.(this.#headers, 'commit');
    const replayed = this.#connection.dialect.transactions === 'replayed';
    let acks: OutgoingFrame[] = [];
    try {
      await (replayed ? this.#roundTrip(limits) : this.#sendsAnswered(limits));
      this.#checkUsable();
      if (this.#unattributedError) throw this.#abortedOver(this.#unattributedError);
      throwIfAborted(limits.signal);
      if (!replayed) acks = this.#takeAcks(this.#headers);
    } catch (error) {
      await this.#rollBack({ timeout: 0 });
      throw error;
    }

    try {
      const commit = { command: 'COMMIT', headers: this.#headers } as const;
      const acked = this.#requestAll(acks, limits);
      const { exchanges } = this.#connection;
      await Promise.all([
        acked,
        exchanges.behind(
          () => acked,
          async () => exchanges.request(commit, limits),
        ),
      ]);
      if (replayed) {
        // RabbitMQ executes a transaction's frames only after COMMIT, and not atomically. So send the ACKs
        // only once the sends are confirmed: if a send fails, no received message is lost.
        await this.#sendsAnswered(limits);
        if (this.#failure) throw this.#failure.error;
        await this.#requestAll(this.#takeAcks(), limits);
      }
      this.#freeId();
      for (const destination of this.#destinations) this.#context.refusals.noteConfirm(destination);
    } catch (error) {
      if ((error as StompError)?.code === 'BROKER_ERROR') throw error;
      throw causedBy('OUTCOME_UNKNOWN', 'COMMIT was sent but not confirmed', error);
    } finally {
      this.#release();
    }
  }

  async abort(options: WaitOptions = {}): Promise<void> {
    const limits = limitsOf(options, this.#context.receiptTimeout);
    if (!this.#open) return;
    this.#open = false;
    await this.#rollBack(limits);
  }

  [asyncDispose](): Promise<void> {
    return this.abort();
  }

  #abortedOver(cause: StompError): StompError {
    const error = causedBy('BROKER_ERROR', 'Aborted over an error that may be about one of its sends', cause);
    // While RabbitMQ closes a connection over one frame, it answers sound ones with "Processing error".
    return this.#connection.usable || this.#letThrough ? error : new SendFailure('bystander', error);
  }

  #checkOpen(): void {
    if (!this.#open) throw alreadyOver();
    if (!this.#connection.open) throw diedWithConnection();
  }

  #checkUsable(): void {
    if (this.#failure) throw this.#failure.error;
    if (!this.#connection.open) throw diedWithConnection();
    this.#acks.check();
  }

  #sendsAnswered(limits: WaitOptions): Promise<unknown> {
    const timedOut = (): StompError =>
      new StompError(
        'TIMEOUT',
        `The sends of the transaction were not confirmed within ${limits.timeout} ms`,
      );
    return within(this.#context.clock, limits, Promise.all(this.#answers), timedOut);
  }

  /**
   * RabbitMQ confirms a transaction's sends only after COMMIT, so their receipts cannot be awaited first. A
   * round trip to the broker at least lets any ERROR for those sends arrive before COMMIT is sent.
   */
  async #roundTrip(limits: WaitOptions): Promise<void> {
    if (this.#sends.length === 0) return;
    await this.#connection.exchanges.roundTrip(limits).catch((error) => {
      throw this.#failure?.error ?? error;
    });
  }

  #requestAll(frames: OutgoingFrame[], limits: WaitOptions): Promise<unknown> {
    return Promise.all(frames.map((frame) => this.#connection.exchanges.request(frame, limits)));
  }

  #takeAcks(headers?: { transaction: string }): OutgoingFrame[] {
    this.#checkUsable();
    return this.#acks.take(headers);
  }

  /** Sends ABORT, and never rejects: even if the ABORT fails, nothing will commit this transaction. */
  async #rollBack(limits: WaitOptions): Promise<void> {
    this.#context.log.api?.(this.#headers, 'abort');
    this.#release();
    if (!this.#connection.open) return;
    const abort = { command: 'ABORT', headers: this.#headers } as const;
    const own = { timeout: this.#context.receiptTimeout };
    const send = (): Promise<void> => this.#connection.exchanges.request(abort, own).then(this.#freeId);
    // Behind Spring's relay, ABORT could overtake a SEND of this transaction, and that late SEND would end
    // the connection. So there, ABORT waits for a round trip first.
    const aborted = this.#connection.exchanges.behind(() => this.#roundTrip(own), send);
    await within(this.#context.clock, limits, aborted).catch(ignore);
  }

  #release(): void {
    for (const { receipt, destination } of this.#sends) this.#connection.forgetSend(receipt, destination);
    this.#acks.release();
  }
}

const alreadyOver = (): StompError =>
  new StompError('CLOSED', 'The transaction is already committed or aborted');
const diedWithConnection = (): StompError =>
  new StompError('CONNECTION_LOST', 'The connection ended before the transaction was committed');
