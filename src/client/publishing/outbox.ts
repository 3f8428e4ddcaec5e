import { bufferFull } from '../../actors/sender-handle.js';
import type { StompError } from '../../protocol/errors.js';
import { invalidOption } from '../../protocol/invalid-option.js';
import type { FullClock } from '../../support/clock.js';
import { Deadlines } from '../../support/deadlines.js';
import { abortReason, throwIfAborted } from '../../support/globals.js';
import { PendingWork } from '../../support/pending-work.js';
import { onAbort } from '../../support/wait.js';
import type { Connection } from '../connecting/connection.js';
import type { Ending } from '../connecting/ending.js';
import { isOverLimit, Lane, leftProcess, wantsReceipt } from './lane.js';
import { type EntryOptions, OutboxEntry, type Outgoing } from './outbox-entry.js';

// Every send, from the call to its outcome. The outbox bounds their memory, gives each its deadline, and lets
// closing wait for them. Its `Lane` writes them, and decides what a lost connection means for each.

/** A send counts against `buffers.outbound` as its body and this, so that empty ones are bounded too. */
const CHARGE_PER_SEND = 256;

const WRITTEN = Promise.resolve();
const LEND = { copy: false };
const NO_OPTIONS = {};

export class Outbox {
  /** About the memory of all that is waiting or unconfirmed. */
  bytes = 0;
  readonly busy = new PendingWork();
  readonly #deadlines: Deadlines;
  readonly #limit: number;
  readonly #timeout: number;
  readonly #lane = new Lane();
  #charged = 0;
  /** Set once new sends are refused. */
  #sealed: StompError | undefined;
  /** Set once no other connection will come. */
  #final: StompError | undefined;

  constructor(clock: FullClock, limit: number, timeout: number) {
    this.#deadlines = new Deadlines(clock);
    this.#limit = limit;
    this.#timeout = timeout;
  }

  send(outgoing: Outgoing, options: EntryOptions): Promise<void> {
    if (this.#sealed) throw this.#sealed;
    if (options.resend && options.confirm === false)
      throw invalidOption('resend', 'cannot be combined with "confirm: false"');
    const connection = this.#lane.free;

    // With nothing to cut the wait short, the body can be lent and no entry is needed.
    if (
      connection &&
      !wantsReceipt(connection, outgoing, options) &&
      !options.signal &&
      options.timeout === undefined
    )
      return connection.write([outgoing.frame(connection, options)], LEND)
        ? WRITTEN
        : leftProcess(connection);
    const direct = connection && !isOverLimit(connection, outgoing, options);
    return this.#admit(outgoing, options, direct ? connection : undefined);
  }

  /** Writes to `connection` if there is one, and otherwise queues. */
  #admit(outgoing: Outgoing, options: EntryOptions, connection?: Connection): Promise<void> {
    if (this.#charged >= this.#limit) throw bufferFull();
    const { timeout = this.#timeout, signal } = options;
    throwIfAborted(signal);
    const writtenOnce = connection && !options.resend;
    // The frame may be made much later, and callers reuse one options object for many calls.
    const entry = new OutboxEntry(outgoing, writtenOnce ? options : snapshot(options), this.#release);
    this.#deadlines.add(entry, timeout);
    if (signal) entry.stopListening = onAbort(signal, () => entry.giveUp(abortReason(signal)));
    this.bytes += entry.bytes;
    this.#charged += outgoing.size + CHARGE_PER_SEND;
    this.busy.enter();
    if (connection) this.#lane.write(entry, connection);
    else this.#lane.add(entry);
    if (writtenOnce) entry.options = NO_OPTIONS;
    return entry.outcome;
  }

  readonly #release = (entry: OutboxEntry): void => {
    this.#deadlines.remove(entry);
    entry.stopListening?.();
    this.bytes -= entry.bytes;
    this.#charged -= entry.outgoing.size + CHARGE_PER_SEND;
    this.busy.leave();
    this.#lane.remove(entry);
  };

  /** Call when a connection can take frames: at first, and again after each hold. */
  attach(connection: Connection): void {
    this.#lane.attach(connection);
  }

  /** Returns whether one of its own frames explains the end. */
  detach(ending: Ending): boolean {
    const explained = this.#lane.detach(ending);
    if (this.#final) this.#abandon(this.#final);
    return explained;
  }

  /** Refuses new frames. Those that were accepted still go. */
  seal(refusal: StompError): void {
    this.#sealed ??= refusal;
  }

  /** No other connection will come. What cannot go on this one fails. */
  expectNoReconnect(cause: StompError, online: boolean): void {
    this.#final = cause;
    if (!online) this.#abandon(cause);
  }

  #abandon(cause: StompError): void {
    this.seal(cause);
    this.#lane.failWaiting(cause);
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
