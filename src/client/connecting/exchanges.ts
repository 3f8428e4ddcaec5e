import type { Settings } from '../../actors/settings.js';
import type { Dialect, Source } from '../../brokers/dialect.js';
import { causedBy, StompError } from '../../protocol/errors.js';
import { copyOf, type OutgoingFrame, type WritableHeaders } from '../../protocol/frame.js';
import { abortReason, throwIfAborted } from '../../support/globals.js';
import { Wait, type WaitOptions } from '../../support/wait.js';
import type { Pending, Receipts } from './receipts.js';

/** The part of `Connection` that `Exchanges` uses. */
interface ConnectionView {
  readonly open: boolean;
  readonly receipts: Receipts;
  readonly dialect: Dialect;
  dialectFor(command: string, destination: unknown): Dialect;
  write(frames: readonly OutgoingFrame[]): boolean;
}

/** The callbacks of the connection's owner that `Exchanges` calls. */
interface OwnerCallbacks {
  mustRead?(): void;
  report?(error: unknown): void;
}

/**
 * The ways to write frames on one connection and learn that the broker has dealt with them. A broker deals
 * with frames in the order in which they were written. Where that is not so, `RelayExchanges` takes over.
 */
export class Exchanges {
  /** Whether a frame can overtake the one before it. */
  readonly reorders: boolean = false;
  protected readonly settings: Settings;
  protected readonly owner: () => OwnerCallbacks;
  readonly #connection: ConnectionView;
  readonly #openTransactions = new Set<unknown>();

  constructor(connection: ConnectionView, settings: Settings, owner: () => OwnerCallbacks) {
    this.#connection = connection;
    this.settings = settings;
    this.owner = owner;
  }

  /**
   * Sets the `receipt` header on the given frame, without copying it, and writes the frame. Returns the
   * receipt id, for `receipts.withdraw()`, and whether the write buffer has room for more.
   */
  ask(pending: Pending): { id: string; room: boolean } {
    const id = this.#connection.receipts.nextId();
    (pending.frame.headers as WritableHeaders).receipt = id;
    const room = this.#connection.write([pending.frame]);
    this.#connection.receipts.expect(id, pending);
    this.owner().mustRead?.();
    return { id, room };
  }

  /**
   * Writes a frame and waits for its receipt, if this broker sends receipts. If the frame cannot be written,
   * this throws synchronously instead of rejecting.
   */
  request(frame: OutgoingFrame, limits: WaitOptions): Promise<void> {
    if (!this.#connection.open) throw new StompError('CONNECTION_LOST', 'The connection has ended');
    throwIfAborted(limits.signal);
    if (!this.#connection.dialectFor(frame.command, frame.headers?.destination).reliable)
      return Promise.resolve(void this.#connection.write([frame]));
    const { id } = this.ask({
      frame: copyOf(frame),
      confirmed: () => wait.resolve(),
      refused: (error) => wait.reject(error),
      unanswered: (cause, lost) =>
        wait.reject(lost ? cause : causedBy('OUTCOME_UNKNOWN', `No receipt for ${frame.command}`, cause)),
    });
    const wait = new Wait(this.settings.clock, limits, (aborted) => {
      this.#connection.receipts.withdraw(id);
      if (aborted) return abortReason(aborted);
      return new StompError('TIMEOUT', `No receipt for ${frame.command} within ${limits.timeout} ms`);
    });
    return wait.promise;
  }

  /** Requests a SUBSCRIBE that this server has never accepted before. */
  subscribeFirstTime(headers: Source['subscription'], limits: WaitOptions): Promise<void> {
    return this.request({ command: 'SUBSCRIBE', headers }, limits);
  }

  /**
   * Resolves when the broker has dealt with all that was written. STOMP has no ping, so this begins and
   * aborts an empty transaction, and waits for the receipt of the ABORT.
   */
  async roundTrip(limits: WaitOptions = { timeout: this.settings.timeouts.send }): Promise<void> {
    const headers = { transaction: 'round-trip' };
    if (this.#openTransactions.size !== this.#connection.dialect.mostTransactions)
      return this.inOrder([[{ command: 'BEGIN', headers }], [{ command: 'ABORT', headers }]], limits);
    // The broker allows no more open transactions. So unsubscribe from an id that does not exist: the ERROR
    // for that is harmless, and serves as the answer.
    await this.request({ command: 'UNSUBSCRIBE', headers: { id: 'round-trip' } }, limits).catch((error) => {
      if (error?.code !== 'BROKER_ERROR') throw error;
    });
  }

  noteWritten(frames: readonly OutgoingFrame[]): void {
    for (const { command, headers } of frames) {
      if (command === 'BEGIN') this.#openTransactions.add(headers?.transaction);
      else if (command === 'COMMIT' || command === 'ABORT')
        this.#openTransactions.delete(headers?.transaction);
    }
  }

  /** Writes frames whose answer nobody waits for. */
  post(frames: readonly OutgoingFrame[]): void {
    this.#connection.write(frames);
  }

  /** Writes the steps so that the broker handles them in order. Resolves when it has handled the last. */
  async inOrder(steps: readonly (readonly OutgoingFrame[])[], limits: WaitOptions): Promise<void> {
    throwIfAborted(limits.signal);
    const frames = steps.flat();
    const last = frames.pop() as OutgoingFrame;
    this.#connection.write(frames);
    return this.request(last, limits);
  }

  /**
   * Calls `write`, for frames that must not overtake earlier ones. Here that happens at once, because the
   * broker keeps the order. `RelayExchanges` first waits for `answered`, which resolves once the earlier
   * frames have been dealt with.
   */
  behind<Value>(_answered: () => Promise<unknown>, write: () => Promise<Value>): Promise<Value> {
    return write();
  }
}
