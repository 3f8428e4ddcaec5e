import { ignore } from '../actors/guarded.js';
import { checkOptions, checkValue, invalidOption, word } from '../actors/option-rules.js';
import { causedBy, StompError } from '../protocol/errors.js';
import type { Body, OutgoingFrame } from '../protocol/frame.js';
import type { AckLedger } from './ack-ledger.js';
import type { Connection } from './connection.js';
import type { Core } from './core.js';
import { Delivery, type Message } from './message.js';
import { MESSAGE_RULES, type MessageOptions, sendFrame } from './send-frame.js';
import { deferred, limitsOf, type WaitOptions, within } from './wait.js';

/** Sends and acks that take effect together. It dies with its connection, and disposing of it aborts it. */
export interface Transaction extends AsyncDisposable {
  /** Resolves once the frame is queued. If it fails, or the broker refuses it, so does the commit. */
  publish(destination: string, body: Body, options?: MessageOptions): Promise<void>;
  /** Acknowledges on commit. Returns `false` if the message is settled, and throws if its connection is gone. */
  ack(message: Message): boolean;
  /** Rejects with `OUTCOME_UNKNOWN` if COMMIT was sent and not answered. */
  commit(options?: WaitOptions): Promise<void>;
  /** Its messages can then be acknowledged again. Does nothing if the transaction is over. */
  abort(options?: WaitOptions): Promise<void>;
}

/** Artemis keeps a session for every id that it has seen, so ids are used again. */
const idsOf = new WeakMap<Connection, { free: string[]; issued: number }>();

/** Writes BEGIN, and resolves on its receipt. */
export async function begin(core: Core, connection: Connection, limits: WaitOptions): Promise<Transaction> {
  connection.require('transactions');
  const ids = idsOf.get(connection) ?? { free: [], issued: 0 };
  idsOf.set(connection, ids);
  const id = ids.free.pop() ?? `tx-${++ids.issued}`;
  const headers = { transaction: id };
  try {
    await connection.request({ command: 'BEGIN', headers }, limits);
  } catch (error) {
    if ((error as StompError)?.code !== 'BROKER_ERROR') connection.write([{ command: 'ABORT', headers }]);
    throw error;
  }
  return new OpenTransaction(core, connection, id, () => ids.free.push(id));
}

class OpenTransaction implements Transaction {
  readonly #core: Core;
  readonly #connection: Connection;
  readonly #headers: { transaction: string };
  readonly #freeId: () => void;
  /** The receipts that its sends asked for. */
  readonly #sends: string[] = [];
  readonly #answers: Promise<void>[] = [];
  /** ACKs are kept back until the commit, so an abort leaves nothing to undo on the broker. */
  readonly #acks = new Map<AckLedger, Set<Message>>();
  #failure: { error: unknown } | undefined;
  #open = true;

  constructor(core: Core, connection: Connection, id: string, freeId: () => void) {
    this.#core = core;
    this.#connection = connection;
    this.#headers = { transaction: id };
    this.#freeId = freeId;
  }

  async publish(destination: string, body: Body, options: MessageOptions = {}): Promise<void> {
    this.#checkOpen();
    let room = true;
    try {
      checkValue(destination, word, 'destination');
      checkOptions(options, MESSAGE_RULES);
      const frame = sendFrame(this.#connection, destination, body, options, this.#headers);
      const { promise, resolve: answered } = deferred();
      const failed = (error: StompError): void => {
        this.#failure ??= { error };
        answered();
      };
      const sent = this.#connection.ask({ frame, confirmed: answered, refused: failed, unanswered: failed });
      this.#sends.push(sent.id);
      this.#answers.push(promise);
      room = sent.room;
    } catch (error) {
      this.#failure ??= { error };
      throw error;
    }
    if (!room) await this.#connection.drained();
  }

  ack(message: Message): boolean {
    this.#checkOpen();
    this.#connection.require('transactionalAcks');
    if (!(message instanceof Delivery)) throw invalidOption('message', 'must be a received message');
    const { ledger, work } = Delivery.originOf(message);
    if (ledger.connection !== this.#connection) {
      throw new StompError('CONNECTION_LOST', 'The message came on another connection than the transaction');
    }
    if (!ledger.live) throw closedSubscription();
    if (!ledger.reserve(message)) return false;
    work.enter();
    this.#acks.set(ledger, (this.#acks.get(ledger) ?? new Set<Message>()).add(message));
    return true;
  }

  async commit(options: WaitOptions = {}): Promise<void> {
    const limits = limitsOf(options, this.#core.receiptTimeout);
    if (!this.#open) throw alreadyOver();
    this.#open = false;
    this.#core.log.api?.(this.#headers, 'commit');
    const replayed = this.#connection.dialect.transactions === 'replayed';
    let acks: OutgoingFrame[] = [];
    try {
      await (replayed ? this.#roundTrip(limits) : this.#sendsAnswered(limits));
      this.#checkUsable();
      if (limits.signal?.aborted) throw limits.signal.reason;
      if (!replayed) acks = this.#writeOffAcks(this.#headers);
    } catch (error) {
      await this.#rollBack({ timeout: 0 });
      throw error;
    }

    try {
      await this.#requestAll([...acks, { command: 'COMMIT', headers: this.#headers }], limits);
      if (replayed) {
        // A replay is not atomic. Acknowledging only after the sends are confirmed loses nothing.
        await this.#sendsAnswered(limits);
        if (this.#failure) throw this.#failure.error;
        await this.#requestAll(this.#writeOffAcks(), limits);
      }
      this.#freeId();
    } catch (error) {
      if ((error as StompError)?.code === 'BROKER_ERROR') throw error;
      throw causedBy('OUTCOME_UNKNOWN', 'COMMIT was sent but not confirmed', error);
    } finally {
      this.#letGo();
    }
  }

  async abort(options: WaitOptions = {}): Promise<void> {
    const limits = limitsOf(options, this.#core.receiptTimeout);
    if (!this.#open) return;
    this.#open = false;
    await this.#rollBack(limits);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.abort();
  }

  #checkOpen(): void {
    if (!this.#open) throw alreadyOver();
    if (!this.#connection.open) throw diedWithConnection();
  }

  #checkUsable(): void {
    if (this.#failure) throw this.#failure.error;
    if (!this.#connection.open) throw diedWithConnection();
    for (const ledger of this.#acks.keys()) if (!ledger.live) throw closedSubscription();
  }

  #sendsAnswered(limits: WaitOptions): Promise<unknown> {
    const timedOut = (): StompError =>
      new StompError('TIMEOUT', 'No receipts for the sends of a transaction');
    return within(this.#core.clock, limits, Promise.all(this.#answers), timedOut);
  }

  /** Where sends are confirmed only after COMMIT, this at least lets their refusals arrive before it. */
  async #roundTrip(limits: WaitOptions): Promise<void> {
    if (this.#sends.length === 0) return;
    const headers = { transaction: `${this.#headers.transaction}-check` };
    this.#connection.write([{ command: 'BEGIN', headers }]);
    await this.#connection.request({ command: 'ABORT', headers }, limits).catch((error) => {
      throw this.#failure?.error ?? error;
    });
  }

  #requestAll(frames: OutgoingFrame[], limits: WaitOptions): Promise<unknown> {
    return Promise.all(frames.map((frame) => this.#connection.request(frame, limits)));
  }

  #writeOffAcks(headers?: { transaction: string }): OutgoingFrame[] {
    this.#checkUsable();
    const covered = [...this.#acks].map(([ledger, messages]) => [ledger, ledger.covered(messages)] as const);
    return covered.flatMap(([ledger, messages]) => ledger.writeOff(messages, headers));
  }

  /** Never fails: whatever happens to ABORT, nothing will commit this transaction. */
  async #rollBack(limits: WaitOptions): Promise<void> {
    this.#core.log.api?.(this.#headers, 'abort');
    this.#letGo();
    if (!this.#connection.open) return;
    const abort = { command: 'ABORT', headers: this.#headers } as const;
    const aborted = this.#connection
      .request(abort, { timeout: this.#core.receiptTimeout })
      .then(this.#freeId);
    await within(this.#core.clock, limits, aborted).catch(ignore);
  }

  #letGo(): void {
    for (const receipt of this.#sends) this.#connection.receipts.withdraw(receipt);
    for (const [ledger, messages] of this.#acks) {
      for (const message of messages) {
        ledger.release(message);
        Delivery.originOf(message).work.leave();
      }
      ledger.resume();
    }
    this.#acks.clear();
  }
}

const alreadyOver = (): StompError => new StompError('CLOSED', 'The transaction is over');
const diedWithConnection = (): StompError =>
  new StompError('CONNECTION_LOST', 'The transaction died with its connection');
const closedSubscription = (): StompError =>
  new StompError('CLOSED', 'The subscription of the message is closed');
