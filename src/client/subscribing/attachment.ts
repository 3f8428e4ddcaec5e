// One SUBSCRIBE on one connection: its headers, its unsettled messages, and the way to end it on the broker.
// It knows whether this broker would deliver a message again, or refuse its NACK. A subscriber gets a new one with
// each SUBSCRIBE, so an ACK can never reach a connection that did not deliver the message.

import { FRAME_OVERHEAD } from '../../actors/parser.js';
import type { Answer, Channel, Dialect, PrefetchWindow, Source } from '../../brokers/dialect.js';
import { StompError } from '../../protocol/errors.js';
import type { Frame, FrameHeaders, OutgoingHeaders } from '../../protocol/frame.js';
import { ignore } from '../../support/guarded.js';
import type { PendingWork } from '../../support/pending-work.js';
import type { WaitOptions } from '../../support/wait.js';
import { userLeft } from '../common/users.js';
import type { Connection } from '../connecting/connection.js';
import type { Publish } from '../publishing/publish.js';
import { type AckEntry, AckLedger, type Verdict } from './ack-ledger.js';
import type { SubscribingContext } from './context.js';
import type { Signals } from './signals.js';
import type { Terms } from './subscribe-frame.js';

/** The subscriber, as its attachment and its messages see it. */
export interface Holder {
  /** What closing the subscription waits for. */
  readonly work: PendingWork;
  readonly signals?: Signals;
  readonly context: SubscribingContext;
  settled?(entry: AckEntry, verdict: Verdict): void;
  /** Puts a message at the back of the unread ones. */
  putBack?(frame: Frame, attachment: Attachment, entry: AckEntry): void;
}

export class Attachment {
  readonly connection: Connection;
  readonly dialect: Dialect;
  /** The headers of its SUBSCRIBE. */
  readonly headers: Source['subscription'];
  /** The names of the queue arguments among them that the client has added. */
  readonly learnt: readonly string[];
  readonly window: PrefetchWindow | undefined;
  readonly ledger: AckLedger;
  readonly holder: Holder;
  #lastMessage: FrameHeaders = {};
  #accepted: Promise<void> | undefined;

  constructor(
    connection: Connection,
    { headers, learnt = [], mode, cumulative, window }: Terms,
    holder: Holder,
  ) {
    this.connection = connection;
    this.dialect = connection.dialect;
    this.headers = headers;
    this.learnt = learnt;
    this.window = window;
    this.holder = holder;
    this.ledger = new AckLedger(connection, mode, cumulative, holder.settled ?? ignore);
  }

  /** Writes SUBSCRIBE at once, and resolves on its receipt. */
  subscribe(limits: WaitOptions, firstTime: boolean): Promise<void> {
    const { exchanges } = this.connection;
    this.#accepted = firstTime
      ? exchanges.subscribeFirstTime(this.headers, limits)
      : exchanges.request({ command: 'SUBSCRIBE', headers: this.headers }, limits);
    return this.#accepted;
  }

  /** Notes a message that has come. `weight` is about the memory that it takes up. */
  receive(frame: Frame, weight: number): AckEntry {
    const { headers } = frame;
    this.#lastMessage = headers;
    // `weight` spreads the header bytes of a read over all its frames, which is too rough for a window in bytes.
    const exact = this.window?.bytes !== undefined;
    return this.ledger.add(headers, exact ? FRAME_OVERHEAD + wireBytes(frame) : weight);
  }

  get windowFull(): boolean {
    const { size, bytes } = this.ledger;
    const { window } = this;
    if (!window) return false;
    // A weight is an estimate, so a window in bytes counts as full a little early.
    return window.bytes === undefined
      ? size >= window.messages
      : size > 0 && bytes - size * FRAME_OVERHEAD >= 0.95 * window.bytes;
  }

  /** Whether the server has sent far more than the window allows, so that the window bounds nothing. */
  get windowIgnored(): boolean {
    const { window, ledger } = this;
    if (!window || ledger.size <= 2 * window.messages + 1) return false;
    return window.bytes === undefined || ledger.bytes - ledger.size * FRAME_OVERHEAD > 4 * window.bytes;
  }

  /** Whether its messages were for a user who has since gone. */
  get userHasLeft(): boolean {
    return this.holder.context.users.hasLeft(this.connection);
  }

  /** For the copies of its messages, and the replies to them. */
  readonly publish: Publish = (...message) =>
    this.userHasLeft ? Promise.reject(userLeft()) : this.holder.context.publish(...message);

  /** Whether the broker delivers a message again if it is left unacknowledged. */
  redelivers(message: FrameHeaders): Answer {
    if (this.ledger.mode === 'auto') return 'no';
    return this.dialect.subscriptions.redelivers({ subscription: this.headers, message });
  }

  refusesNack(message: FrameHeaders): boolean {
    const source = { subscription: this.headers, message };
    return this.dialect.subscriptions.streams?.refusesNack(source, this.connection.info.server) === true;
  }

  /** Whether the broker keeps every message that comes while it is unsubscribed, and those on their way. */
  get missesNothingIfLeft(): boolean {
    const { subscriptions, acks } = this.dialect;
    if (this.ledger.mode === 'auto' && acks.undelivered) return false;
    return subscriptions.redelivers({ subscription: this.headers, message: this.#lastMessage }) === 'yes';
  }

  /** The SUBSCRIBE headers that resume a stream at its first unfinished message, or else after the last one. */
  get streamPosition(): OutgoingHeaders | undefined {
    return this.dialect.subscriptions.streams?.resume(
      this.headers,
      this.ledger.oldest?.headers,
      this.#lastMessage,
    );
  }

  /** Whether the broker would keep its unacknowledged messages from other consumers after a plain UNSUBSCRIBE. */
  get mustGiveBack(): boolean {
    const last = this.#lastMessage;
    return !!this.dialect.subscriptions.giveBack && this.redelivers(last) !== 'no' && !this.refusesNack(last);
  }

  /** Resolves when the broker has answered what was written, so that leaving loses no ack. */
  async quiet(): Promise<void> {
    const { receipts, exchanges } = this.connection;
    await receipts.settled();
    // Each ACK makes RabbitMQ send another message. Wait for those, so that they are given back too.
    if (this.mustGiveBack && this.ledger.live) await exchanges.roundTrip().catch(ignore);
  }

  /**
   * Ends the subscription on the broker, with the broker's own procedure if it has one. The first frames are
   * written at once. `disconnecting`: DISCONNECT follows, which is enough for some brokers. `ordered`: it has `orderBy`.
   */
  async leave(limits: WaitOptions, disconnecting: boolean, ordered = false): Promise<void> {
    const { connection, headers } = this;
    const { acks } = connection.dialectFor('SUBSCRIBE', headers.destination);
    if (!this.ledger.live) return;
    // UNSUBSCRIBE would let a standby consumer start on later messages before ours are back. DISCONNECT does both at once.
    if (disconnecting && ordered && this.dialect.subscriptions.mayHaveStandby?.(headers)) return;
    if (this.mustGiveBack) {
      const unsettled = this.ledger.unsettled.flatMap((entry) => (entry.fatal ? [] : [entry.headers]));
      await this.dialect.subscriptions.giveBack?.(this.#channel(limits), headers, unsettled);
    } else if (!acks.noUnsubscribe && !(disconnecting && acks.disconnectSuffices)) {
      await this.#channel(limits).request({ command: 'UNSUBSCRIBE', headers: { id: headers.id } });
    }
  }

  /** The connection, for frames that must come behind this SUBSCRIBE. */
  #channel(limits: WaitOptions): Channel {
    const { connection } = this;
    const { exchanges } = connection;
    // Waits for the answer to SUBSCRIBE. After a timeout the frames go anyway, and after a refusal they do not.
    const inPlace = async (): Promise<void> =>
      this.#accepted?.catch((error) => {
        if (error?.code !== 'TIMEOUT') throw new StompError('CLOSED', 'The broker has no such subscription');
      });
    return {
      version: connection.info.version,
      request: (frame) => exchanges.behind(inPlace, () => exchanges.request(frame, limits)),
      inOrder: (steps) => exchanges.behind(inPlace, () => exchanges.inOrder(steps, limits)),
      roundTrip: () => exchanges.roundTrip(limits),
      intercept: (id, take) => connection.intercept(id, take),
    };
  }
}

function wireBytes({ headers, repeatedHeaders = [], body }: Frame): number {
  let bytes = 'MESSAGE\n\n\0\n'.length + body.length;
  for (const name in headers) bytes += name.length + (headers[name] as string).length + ':\n'.length;
  for (const [name, value] of repeatedHeaders) bytes += name.length + value.length + ':\n'.length;
  return bytes;
}
