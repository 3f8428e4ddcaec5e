import type { Settings } from '../../actors/settings.js';
import type { Dialect } from '../../brokers/dialect.js';
import { causedBy, StompError } from '../../protocol/errors.js';
import { copyOf, type OutgoingFrame, type WritableHeaders } from '../../protocol/frame.js';
import { abortReason, throwIfAborted } from '../../support/globals.js';
import { ignore } from '../../support/guarded.js';
import { Wait, type WaitOptions, within } from '../../support/wait.js';
import type { Owner } from './owner.js';
import type { Pending, Receipts } from './receipts.js';

/** What an exchange needs of its connection. */
interface Channel {
  readonly open: boolean;
  readonly dialect: Dialect;
  readonly receipts: Receipts;
  dialectFor(command: string, destination: unknown): Dialect;
  write(frames: readonly OutgoingFrame[]): boolean;
}

/** The ways to write frames on one connection and learn that the broker has dealt with them. */
export class Exchanges {
  readonly #channel: Channel;
  readonly #settings: Settings;
  readonly #owner: () => Owner | undefined;
  #steps: Promise<unknown> = Promise.resolve();

  constructor(channel: Channel, settings: Settings, owner: () => Owner | undefined) {
    this.#channel = channel;
    this.#settings = settings;
    this.#owner = owner;
  }

  /** Adds `receipt` to the frame's own headers, and writes it. The id is for withdrawing it from `receipts`. */
  ask(pending: Pending): { id: string; room: boolean } {
    const id = this.#channel.receipts.nextId();
    (pending.frame.headers as WritableHeaders).receipt = id;
    const room = this.#channel.write([pending.frame]);
    this.#channel.receipts.expect(id, pending);
    this.#owner()?.mustRead();
    return { id, room };
  }

  /** Writes a frame and waits for its receipt, if this broker gives any. A frame that is not written throws. */
  request(frame: OutgoingFrame, limits: WaitOptions): Promise<void> {
    if (!this.#channel.open) throw new StompError('CONNECTION_LOST', 'The connection has ended');
    throwIfAborted(limits.signal);
    if (!this.#channel.dialectFor(frame.command, frame.headers?.destination).reliable)
      return Promise.resolve(void this.#channel.write([frame]));
    const { id } = this.ask({
      frame: copyOf(frame),
      confirmed: () => wait.resolve(),
      refused: (error) => wait.reject(error),
      unanswered: (cause, lost) =>
        wait.reject(lost ? cause : causedBy('OUTCOME_UNKNOWN', `No receipt for ${frame.command}`, cause)),
    });
    const wait = new Wait(this.#settings.clock, limits, (aborted) => {
      this.#channel.receipts.withdraw(id);
      if (aborted) return abortReason(aborted);
      return new StompError('TIMEOUT', `No receipt for ${frame.command} within ${limits.timeout} ms`);
    });
    return wait.promise;
  }

  /** Resolves when the broker has dealt with all that was written. STOMP has no ping, so this aborts an empty transaction. */
  async roundTrip(limits: WaitOptions = { timeout: this.#settings.timeouts.send }): Promise<void> {
    const headers = { transaction: 'round-trip' };
    await this.inOrder([[{ command: 'BEGIN', headers }], [{ command: 'ABORT', headers }]], limits);
  }

  /** Writes frames that need no answer. Where they could be overtaken, closing can wait for their receipts. */
  post(frames: readonly OutgoingFrame[]): void {
    if (!this.#channel.dialect.relay) this.#channel.write(frames);
    else
      for (const frame of frames)
        this.ask({
          frame: copyOf(frame),
          confirmed: ignore,
          refused: (error) => this.#owner()?.report(error),
          unanswered: ignore,
        });
  }

  /** Has the broker deal with each step before the next, and resolves when it has dealt with the last. */
  async inOrder(steps: readonly (readonly OutgoingFrame[])[], limits: WaitOptions): Promise<void> {
    throwIfAborted(limits.signal);
    if (!this.#channel.dialect.relay) {
      const frames = steps.flat();
      const last = frames.pop() as OutgoingFrame;
      this.#channel.write(frames);
      return this.request(last, limits);
    }
    // One run at a time, since runs use the same transaction ids. A run that has begun must end.
    const own = { timeout: this.#settings.timeouts.send };
    const run = this.#steps.then(async () => {
      for (const step of steps) await Promise.all(step.map((frame) => this.request(frame, own)));
    });
    this.#steps = run.catch(ignore);
    return within(
      this.#settings.clock,
      limits,
      run,
      () => new StompError('TIMEOUT', `No receipt within ${limits.timeout} ms`),
    );
  }
}
