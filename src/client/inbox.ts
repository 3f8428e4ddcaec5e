import { ignore } from '../actors/guarded.js';
import { Queue } from '../actors/queue.js';
import { StompError } from '../protocol/errors.js';
import type { Frame } from '../protocol/frame.js';
import { LARGE } from '../protocol/gatherer.js';
import { AckLedger } from './ack-ledger.js';
import { Busy } from './busy.js';
import type { Connection } from './connection.js';
import { CLOSE_TIMEOUT, type Core } from './core.js';
import { Delivery, type Message, type Origin } from './message.js';
import { type Interest, subscribeFrame } from './subscribe-frame.js';
import { deferred, limitsOf, type WaitOptions, within } from './wait.js';

/** Whoever takes the messages of an inbox. */
export interface Reader {
  /** There may be messages to take, or the inbox may have ended. */
  wake(): void;
  settled(message: Message): void;
}

/** In a backlog this deep, a small body is copied, so that it does not keep a whole chunk in memory. */
const DEEP = 1024;

/** One subscription through all its connections: its place on the broker, and its unread messages. */
export class Inbox {
  readonly interest: Interest;
  /** Handlers and copies in progress. */
  readonly work = new Busy();
  readonly #end = deferred<Error | undefined>();
  /** Resolves when it is over, with the error if it did not end by `close()`. */
  readonly closed = this.#end.promise;
  reader: Reader = { wake: ignore, settled: ignore };
  /** Set once no more messages will be added. */
  ended: { error?: Error } | undefined;
  /** The window on the current connection, if it has one. */
  prefetch: number | undefined;
  readonly #core: Core;
  readonly #messages = new Queue<Message>();
  #origin: Origin | undefined;
  #closing: Promise<void> | undefined;

  constructor(core: Core, interest: Interest) {
    this.#core = core;
    this.interest = interest;
  }

  get size(): number {
    return this.#messages.length;
  }

  /** Writes SUBSCRIBE at once, and resolves on its receipt. */
  async attach(connection: Connection): Promise<void> {
    const { destination, durable, cumulative } = this.interest;
    const { frame, mode, prefetch } = subscribeFrame(connection, this.interest);
    const accepted = connection.request(frame, { timeout: this.#core.receiptTimeout });
    this.prefetch = prefetch;
    this.#origin = {
      destination,
      ledger: new AckLedger(connection, mode, cumulative, (message) => this.reader.settled(message)),
      redelivers: mode !== 'auto' && (!!durable || !connection.dialect.isTopic(destination)),
      work: this.work,
      publish: this.#core.publish,
    };
    return accepted;
  }

  /** The broker has forgotten the subscription. What it will deliver again is dropped here. */
  detach(): void {
    const origin = this.#origin;
    this.#origin = undefined;
    origin?.ledger.close();
    if (!origin?.redelivers) return;
    for (const message of this.#messages.clear()) {
      if (Delivery.originOf(message) === origin) this.#count(message, -1);
      else this.#messages.push(message);
    }
  }

  add(frame: Frame, weight: number): void {
    const origin = this.#origin;
    if (!origin) return;
    const copy = this.#messages.length > DEEP && frame.body.length < LARGE;
    const message = new Delivery(copy ? { ...frame, body: frame.body.slice() } : frame, origin, weight);
    if (this.ended) return;
    this.#messages.push(message);
    this.#count(message, 1);
  }

  take(): Message | undefined {
    for (let message = this.#messages.shift(); message; message = this.#messages.shift()) {
      this.#count(message, -1);
      const { redelivers, ledger } = Delivery.originOf(message);
      if (!redelivers || ledger.live) return message;
    }
    return undefined;
  }

  /** Stops dispatch. */
  stop(): void {
    this.ended ??= {};
    for (const message of this.#messages.clear()) this.#count(message, -1);
    this.reader.wake();
  }

  /** It is over. Messages that the broker will not deliver again can still be taken. */
  finish(error?: Error): void {
    this.ended ??= { error };
    this.detach();
    this.#end.resolve(this.ended.error);
    this.reader.wake();
  }

  /** Lets the work in hand finish and be acknowledged, then unsubscribes. */
  async close(options: WaitOptions = {}): Promise<void> {
    const limits = limitsOf(options, CLOSE_TIMEOUT);
    this.#closing ??= this.#drain(limits);
    return this.#closing;
  }

  async #drain(limits: WaitOptions & { timeout: number }): Promise<void> {
    const { clock, log } = this.#core;
    const started = clock.now();
    log.api?.({ destination: this.interest.destination }, 'unsubscribe');
    this.stop();
    const quiet = this.work.idle().then(() => this.#origin?.ledger.connection.receipts.settled());
    await within(clock, limits, quiet).catch(ignore);
    const left = { ...limits, timeout: Math.max(0, limits.timeout - (clock.now() - started)) };
    await this.#unsubscribe(left).catch((error) => {
      if (error instanceof StompError && error.code === 'BROKER_ERROR') this.#core.report(error);
    });
    this.finish();
  }

  async #unsubscribe(limits: WaitOptions): Promise<void> {
    const ledger = this.#origin?.ledger;
    if (!ledger?.live) return;
    const { connection } = ledger;
    const { id } = this.interest;
    const { clock, receiptTimeout: timeout } = this.#core;
    const unsubscribe = { command: 'UNSUBSCRIBE', headers: { id } } as const;
    if (!connection.dialect.keepsUnacknowledged || ledger.mode === 'auto') {
      this.detach();
      return within(clock, limits, connection.request(unsubscribe, { timeout }));
    }

    // A NACK before UNSUBSCRIBE brings the message straight back, and one after it is refused.
    // In a transaction it is checked before and takes effect after. Waiting for BEGIN lets in the
    // messages that the last acks set off.
    const headers = { transaction: `release-${id}` };
    await within(clock, limits, connection.request({ command: 'BEGIN', headers }, { timeout })).catch(ignore);
    connection.write([
      ...ledger.messages.map((message) => ledger.frame('NACK', message, headers)),
      unsubscribe,
    ]);
    this.detach();
    return within(clock, limits, connection.request({ command: 'COMMIT', headers }, { timeout }));
  }

  #count(message: Message, sign: 1 | -1): void {
    const { ledger } = Delivery.originOf(message);
    const windowed = ledger.mode !== 'auto' && ledger.connection.info.features.prefetch;
    this.#core.backlog.change(sign * Delivery.weightOf(message), windowed);
  }
}
