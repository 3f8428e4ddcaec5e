import type { Frame, FrameHeaders, OutgoingHeaders } from '../../protocol/frame.js';
import { LARGE } from '../../protocol/gatherer.js';
import { limitsOf } from '../../protocol/invalid-option.js';
import { ignore } from '../../support/guarded.js';
import { PendingWork } from '../../support/pending-work.js';
import { platform } from '../../support/platform.js';
import { Queue } from '../../support/queue.js';
import { deferred, type WaitOptions, within } from '../../support/wait.js';
import type { Connection } from '../connecting/connection.js';
import { type AckEntry, AckLedger } from './ack-ledger.js';
import { CLOSE_TIMEOUT, type ClientContext } from './context.js';
import { comesAgain, type Delivery, deliveryOf, type Origin, streamOffset } from './delivery.js';
import { type SubscriptionSpec, subscribeFrame } from './subscribe-frame.js';
import { mustGiveBack, unsubscribe } from './unsubscribe.js';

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
  #lastMessage: FrameHeaders | undefined;
  /** The SUBSCRIBE headers that resume a stream. */
  #position: OutgoingHeaders | undefined;
  #closing: Promise<void> | undefined;
  #unsubscribed = Promise.resolve();
  /** Aborts when the time to close is up. */
  readonly #hurry = new AbortController();

  constructor(context: ClientContext, spec: SubscriptionSpec) {
    this.#context = context;
    this.spec = spec;
  }

  get size(): number {
    return this.#unread.length;
  }

  /** Writes SUBSCRIBE at once, and resolves on its receipt. */
  async attach(connection: Connection): Promise<void> {
    const { streams } = connection.dialect.subscriptions;
    const { headers, mode, prefetch } = subscribeFrame(connection, this.spec, streams && this.#position);
    const accepted = connection.request(
      { command: 'SUBSCRIBE', headers },
      { timeout: this.#context.receiptTimeout },
    );
    const ledger: AckLedger = new AckLedger(connection, mode, this.spec.cumulative, (entry) =>
      this.reader.settled(entry, ledger),
    );
    this.prefetch = prefetch;
    this.#position ??= streams?.since(headers, Date.now());
    this.#lastMessage = undefined;
    this.#origin = {
      subscription: headers,
      ledger,
      work: this.work,
      publish: this.#context.publish,
      putBack: (delivery) => {
        this.#enqueue(delivery);
        platform.later(() => this.reader.wake());
      },
    };
    return accepted;
  }

  /** The broker has forgotten the subscription. What it will deliver again is dropped here. */
  detach(): void {
    const origin = this.#origin;
    if (!origin) return;
    this.#origin = undefined;
    this.#position = resumePosition(origin, this.#lastMessage) ?? this.#position;
    origin.ledger.close();
    for (const delivery of this.#unread.clear()) {
      if (comesAgain(delivery)) this.#count(delivery, -1);
      else this.#unread.push(delivery);
    }
  }

  add(frame: Frame, weight: number): void {
    const origin = this.#origin;
    if (!origin) return;
    const copy = this.#unread.length > DEEP && frame.body.length < LARGE;
    this.#lastMessage = frame.headers;
    this.#enqueue(deliveryOf(copy ? { ...frame, body: frame.body.slice() } : frame, origin, weight));
  }

  take(): Delivery | undefined {
    for (let delivery = this.#unread.shift(); delivery; delivery = this.#unread.shift()) {
      this.#count(delivery, -1);
      if (!comesAgain(delivery)) return delivery;
    }
    return undefined;
  }

  /** Stops dispatch. With `auto`, whatever the broker sent from now on would be lost, so it is told at once. */
  stop(): void {
    this.ended ??= {};
    for (const delivery of this.#unread.clear()) this.#count(delivery, -1);
    if (this.#origin?.ledger.mode === 'auto') this.#unsubscribe();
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
    this.#closing ??= this.#drain();
    await within(this.#context.clock, limits, this.#closing).catch(() => this.#hurry.abort());
    return this.#closing;
  }

  async #drain(): Promise<void> {
    const { clock, log } = this.#context;
    const unlessHurried = (work: Promise<unknown>): Promise<unknown> =>
      within(clock, { signal: this.#hurry.signal }, work).catch(ignore);
    log.api?.({ destination: this.spec.destination }, 'unsubscribe');
    this.stop();
    await unlessHurried(this.work.idle().then(() => this.#origin?.ledger.connection.receipts.settled()));
    // This lets in the messages that the last acks set off.
    if (this.#origin && mustGiveBack(this.#origin, this.#lastMessage) && !this.#hurry.signal.aborted)
      await unlessHurried(this.#origin.ledger.connection.roundTrip());
    await unlessHurried(this.#unsubscribe());
    this.finish();
  }

  #unsubscribe(): Promise<void> {
    const origin = this.#origin;
    if (!origin?.ledger.live) return this.#unsubscribed;
    const limits = { timeout: this.#context.receiptTimeout };
    const answered = unsubscribe(origin, this.#lastMessage, limits);
    this.detach();
    this.#unsubscribed = answered.catch((error) => {
      if (error?.code === 'BROKER_ERROR') this.#context.report(error);
    });
    return this.#unsubscribed;
  }

  #enqueue(delivery: Delivery): void {
    if (this.ended) return;
    this.#unread.push(delivery);
    this.#count(delivery, 1);
  }

  #count(delivery: Delivery, sign: 1 | -1): void {
    const { ledger } = delivery.origin;
    const windowed = ledger.mode !== 'auto' && ledger.connection.info.features.prefetch;
    this.#context.backlog.change(sign * delivery.entry.weight, windowed);
  }
}

/** A stream is resumed at its first unfinished message, or else after the last one. */
function resumePosition(origin: Origin, lastMessage: FrameHeaders | undefined): OutgoingHeaders | undefined {
  const { oldest, connection } = origin.ledger;
  const offset = streamOffset(origin, oldest?.headers ?? lastMessage ?? {});
  return offset === undefined
    ? undefined
    : connection.dialect.subscriptions.streams?.from(oldest ? offset : offset + 1);
}
