import { StompError } from '../../protocol/errors.js';
import type { Frame } from '../../protocol/frame.js';
import { LARGE } from '../../protocol/gatherer.js';
import { limitsOf } from '../../protocol/invalid-option.js';
import { ignore } from '../../support/guarded.js';
import { PendingWork } from '../../support/pending-work.js';
import { Queue } from '../../support/queue.js';
import { deferred, type WaitOptions, within } from '../../support/wait.js';
import type { Connection } from '../connecting/connection.js';
import { type AckEntry, AckLedger } from './ack-ledger.js';
import { CLOSE_TIMEOUT, type ClientContext } from './context.js';
import { type Delivery, deliveryOf, type Origin } from './delivery.js';
import { type SubscriptionSpec, subscribeFrame } from './subscribe-frame.js';

/** Whoever takes the messages of an inbox. */
export interface Reader {
  /** There may be messages to take, or the inbox may have ended. */
  wake(): void;
  settled(entry: AckEntry, ledger: AckLedger): void;
}

/** In a backlog this deep, a small body is copied, so that it does not keep a whole chunk in memory. */
const DEEP = 1024;

/** One subscription through all its connections: its place on the broker, and its unread messages. */
export class Inbox {
  readonly spec: SubscriptionSpec;
  /** Handlers and copies in progress. */
  readonly work = new PendingWork();
  readonly #end = deferred<Error | undefined>();
  /** Resolves when it is over, with the error if it did not end by `close()`. */
  readonly closed = this.#end.promise;
  reader: Reader = { wake: ignore, settled: ignore };
  /** Set once no more messages will be added. */
  ended: { error?: Error } | undefined;
  /** The window on the current connection, if it has one. */
  prefetch: number | undefined;
  readonly #context: ClientContext;
  readonly #unread = new Queue<Delivery>();
  #origin: Origin | undefined;
  #closing: Promise<void> | undefined;

  constructor(context: ClientContext, spec: SubscriptionSpec) {
    this.#context = context;
    this.spec = spec;
  }

  get size(): number {
    return this.#unread.length;
  }

  /** Writes SUBSCRIBE at once, and resolves on its receipt. */
  async attach(connection: Connection): Promise<void> {
    const { destination, durable, cumulative } = this.spec;
    const { frame, mode, prefetch } = subscribeFrame(connection, this.spec);
    const accepted = connection.request(frame, { timeout: this.#context.receiptTimeout });
    this.prefetch = prefetch;
    const ledger: AckLedger = new AckLedger(connection, mode, cumulative, (entry) =>
      this.reader.settled(entry, ledger),
    );
    this.#origin = {
      destination,
      ledger,
      redelivers: mode !== 'auto' && (!!durable || !connection.dialect.destinations.isTopic(destination)),
      work: this.work,
      publish: this.#context.publish,
    };
    return accepted;
  }

  /** The broker has forgotten the subscription. What it will deliver again is dropped here. */
  detach(): void {
    const origin = this.#origin;
    this.#origin = undefined;
    origin?.ledger.close();
    if (!origin?.redelivers) return;
    for (const delivery of this.#unread.clear()) {
      if (delivery.origin === origin) this.#count(delivery, -1);
      else this.#unread.push(delivery);
    }
  }

  add(frame: Frame, weight: number): void {
    const origin = this.#origin;
    if (!origin) return;
    const copy = this.#unread.length > DEEP && frame.body.length < LARGE;
    const delivery = deliveryOf(copy ? { ...frame, body: frame.body.slice() } : frame, origin, weight);
    if (this.ended) return;
    this.#unread.push(delivery);
    this.#count(delivery, 1);
  }

  take(): Delivery | undefined {
    for (let delivery = this.#unread.shift(); delivery; delivery = this.#unread.shift()) {
      this.#count(delivery, -1);
      const { redelivers, ledger } = delivery.origin;
      if (!redelivers || ledger.live) return delivery;
    }
    return undefined;
  }

  /** Stops dispatch. */
  stop(): void {
    this.ended ??= {};
    for (const delivery of this.#unread.clear()) this.#count(delivery, -1);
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
    const { clock, log } = this.#context;
    const started = clock.now();
    log.api?.({ destination: this.spec.destination }, 'unsubscribe');
    this.stop();
    const quiet = this.work.idle().then(() => this.#origin?.ledger.connection.receipts.settled());
    await within(clock, limits, quiet).catch(ignore);
    const left = { ...limits, timeout: Math.max(0, limits.timeout - (clock.now() - started)) };
    await this.#unsubscribe(left).catch((error) => {
      if (error instanceof StompError && error.code === 'BROKER_ERROR') this.#context.report(error);
    });
    this.finish();
  }

  async #unsubscribe(limits: WaitOptions): Promise<void> {
    const ledger = this.#origin?.ledger;
    if (!ledger?.live) return;
    const { connection } = ledger;
    const { id } = this.spec;
    const { clock, receiptTimeout: timeout } = this.#context;
    const unsubscribe = { command: 'UNSUBSCRIBE', headers: { id } } as const;
    if (!connection.dialect.acks.keepsUnacknowledged || ledger.mode === 'auto') {
      this.detach();
      return within(clock, limits, connection.request(unsubscribe, { timeout }));
    }

    // A NACK before UNSUBSCRIBE brings the message straight back, and one after it is refused.
    // In a transaction it is checked before and takes effect after. Waiting for BEGIN lets in the
    // messages that the last acks set off.
    const headers = { transaction: `release-${id}` };
    await within(clock, limits, connection.request({ command: 'BEGIN', headers }, { timeout })).catch(ignore);
    connection.write([...ledger.unsettled.map((entry) => ledger.frame('NACK', entry, headers)), unsubscribe]);
    this.detach();
    return within(clock, limits, connection.request({ command: 'COMMIT', headers }, { timeout }));
  }

  #count(delivery: Delivery, sign: 1 | -1): void {
    const { ledger } = delivery.origin;
    const windowed = ledger.mode !== 'auto' && ledger.connection.info.features.prefetch;
    this.#context.backlog.change(sign * delivery.entry.weight, windowed);
  }
}
