import type { Refusal } from '../../brokers/reading.js';
import type { StompError } from '../../protocol/errors.js';
import type { Frame, OutgoingFrame } from '../../protocol/frame.js';
import { Chain, type Linked } from '../../support/chain.js';
import type { FullClock } from '../../support/clock.js';
import { Queue } from '../../support/queue.js';
import { type Ending, endError } from './ending.js';

/**
 * A frame that awaits its receipt. Exactly one of `confirmed`, `refused` and `unanswered` is called, unless
 * the frame is withdrawn first.
 */
export interface Pending {
  readonly frame: OutgoingFrame;
  confirmed(): void;
  refused(error: StompError): void;
  /** An ERROR that names no frame may have been about this one. One of the other three calls will follow. */
  doubted?(error: StompError): void;
  /**
   * The wait is over without an answer. If `lost` is true, the connection has ended. Otherwise no receipt
   * came within `GRACE` ms of `cause`: an ERROR that may have refused this frame, or a full inbound buffer.
   */
  unanswered(cause: StompError, lost: boolean): void;
}

interface Entry extends Linked<Entry> {
  readonly id: string;
  readonly pending: Pending;
}

/** After an ERROR that names no frame, the pending frames have this many ms to get their receipts. */
const GRACE = 1000;

/** One connection's frames that await a receipt. */
export class Receipts {
  size = 0;
  readonly #inOrder = new Chain<Entry>();
  /** Built on demand, since receipts usually come in order. Not a Map: see {@link Chain} for why. */
  #byId: Record<string, Entry> | undefined;
  #subscribes = 0;
  /** The receipts that `deferSubscribes()` is keeping back. */
  #deferred: string[] | undefined;
  /** The numeric ids that the user has put on raw frames, each with the number of RECEIPTs still to come. */
  readonly #usersIds = new Map<string, number>();
  readonly #watchers = new Queue<{ newest: number; wake(): void }>();
  readonly #graceTimers = new Set<unknown>();
  readonly #clock: FullClock;
  #lastId = 0;

  constructor(clock: FullClock) {
    this.#clock = clock;
  }

  get lastId(): number {
    return this.#lastId;
  }

  nextId(): string {
    return `${++this.#lastId}`;
  }

  expect(id: string, pending: Pending): void {
    const entry = { id, pending, previous: undefined, next: undefined };
    if (this.#byId) this.#byId[id] = entry;
    this.#inOrder.add(entry);
    this.#count(pending, 1);
  }

  withdraw(id: string): Pending | undefined {
    const { first } = this.#inOrder;
    const entry = !first || first.id === id ? first : this.#index()[id];
    if (!entry) return undefined;
    const { pending } = entry;
    if (this.size === 1) this.#byId = undefined;
    else if (this.#byId) delete this.#byId[id];
    this.#inOrder.remove(entry);
    this.#count(pending, -1);
    if (this.#watchers.length > 0) this.#wakeWatchers();
    return pending;
  }

  /**
   * Call for a raw frame that is written with the user's own headers. If its `receipt` is a number, the
   * client may use the same id, and the RECEIPT for the user's frame must not confirm the client's.
   */
  noteRawFrame({ headers }: OutgoingFrame): void {
    // A list repeats the header, and in STOMP the first value counts.
    const id = `${[headers?.receipt].flat()[0]}`;
    if (/^\d+$/.test(id)) this.#usersIds.set(id, (this.#usersIds.get(id) ?? 0) + 1);
  }

  /** Counts one RECEIPT as the answer to a raw frame, if any raw frame with that id still awaits one. */
  #answersRawFrame(id: string): boolean {
    const awaited = this.#usersIds.get(id);
    if (awaited === undefined) return false;
    if (awaited > 1) this.#usersIds.set(id, awaited - 1);
    else this.#usersIds.delete(id);
    return true;
  }

  confirm({ headers }: Frame): void {
    const id = headers['receipt-id'] ?? '';
    if (this.#usersIds.size > 0 && this.#answersRawFrame(id)) return;
    if (this.#deferred && this.#index()[id]?.pending.frame.command === 'SUBSCRIBE') this.#deferred.push(id);
    else this.withdraw(id)?.confirmed();
  }

  /** Keeps each SUBSCRIBE pending even if its receipt arrives, until the returned function is called. */
  deferSubscribes(): () => void {
    this.#deferred ??= [];
    return () => {
      const ids = this.#deferred ?? [];
      this.#deferred = undefined;
      for (const id of ids) this.withdraw(id)?.confirmed();
    };
  }

  get awaitsSubscribe(): boolean {
    return this.#subscribes > 0;
  }

  get sends(): OutgoingFrame[] {
    return [...this.#inOrder].flatMap(({ pending: { frame } }) => (frame.command === 'SEND' ? frame : []));
  }

  /** Resolves when every frame that is pending now has an outcome. Sends in a transaction are ignored. */
  async settled(): Promise<void> {
    if (this.#oldestId() === undefined) return;
    await new Promise<void>((wake) => this.#watchers.push({ newest: this.#lastId, wake }));
  }

  #wakeWatchers(): void {
    const oldest = this.#oldestId() ?? Infinity;
    while ((this.#watchers.peek()?.newest ?? Infinity) < oldest) this.#watchers.shift()?.wake();
  }

  /**
   * The oldest pending receipt id. Sends in a transaction are skipped, because RabbitMQ confirms them only
   * after the COMMIT, which may come much later.
   */
  #oldestId(): number | undefined {
    for (const { id, pending } of this.#inOrder)
      if (pending.frame.command !== 'SEND' || !pending.frame.headers?.transaction) return Number(id);
    return undefined;
  }

  /** Removes and returns the pending frame that the broker has refused, if there is one. */
  withdrawRefused({ receipt, fits }: Refusal): Pending | undefined {
    return this.withdraw(receipt ?? (fits && this.#find(fits)) ?? '');
  }

  /** Call after an ERROR that names no frame, and so may have refused any of the pending frames. */
  doubtAll(error: StompError): void {
    for (const { pending } of this.#inOrder) pending.doubted?.(error);
    this.expireUnanswered(error);
  }

  /** Gives the frames that are pending now only `GRACE` ms more, since some may never get a receipt. */
  expireUnanswered(cause: StompError): void {
    // Limit the number of timers during a flood of ERRORs. A frame that no running timer covers is covered by
    // the timer of a later ERROR, or by its own timeout.
    if (this.size === 0 || this.#graceTimers.size >= 16) return;
    const newest = this.#lastId;
    const timer = this.#clock.setTimeout(() => {
      this.#graceTimers.delete(timer);
      for (const { id } of [...this.#inOrder]) {
        if (Number(id) > newest) break;
        this.withdraw(id)?.unanswered(cause, false);
      }
    }, GRACE);
    this.#graceTimers.add(timer);
  }

  close(ending: Ending): void {
    for (const timer of this.#graceTimers) this.#clock.clearTimeout(timer);
    const { blame } = ending;
    const lost = endError(ending);
    // If a refused SEND ended the connection, fail the other sends that the same ERROR describes. Sending
    // them again would only end the next connection too.
    const refusal = blame.kind === 'refused' && blame.frame.command === 'SEND' ? blame : undefined;
    for (const { id } of [...this.#inOrder]) {
      const pending = this.withdraw(id);
      if (pending?.frame.command === 'SEND' && refusal?.fits?.(pending.frame)) pending.refused(refusal.error);
      else pending?.unanswered(lost, true);
    }
  }

  /**
   * The receipt id of the oldest pending frame that the ERROR's text describes. If the text describes both a
   * SUBSCRIBE and a SEND, the SUBSCRIBE is chosen: a SEND that the broker accepted must never be reported as
   * refused.
   */
  #find(describes: (frame: OutgoingFrame) => boolean): string | undefined {
    let oldest: string | undefined;
    for (const { id, pending } of this.#inOrder) {
      const final = this.#subscribes === 0 || pending.frame.command === 'SUBSCRIBE';
      if ((!final && oldest !== undefined) || !describes(pending.frame)) continue;
      if (final) return id;
      oldest = id;
    }
    return oldest;
  }

  #index(): Record<string, Entry> {
    if (this.#byId) return this.#byId;
    const byId = Object.create(null);
    for (const entry of this.#inOrder) byId[entry.id] = entry;
    this.#byId = byId;
    return byId;
  }

  #count({ frame }: Pending, change: 1 | -1): void {
    this.size += change;
    if (frame.command === 'SUBSCRIBE') this.#subscribes += change;
  }
}
