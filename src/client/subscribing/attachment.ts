// An attachment is one SUBSCRIBE on one connection. It keeps the frame's headers and the unsettled messages,
// and it unsubscribes in the way that the broker needs. It also knows whether the broker would redeliver a
// message, or refuse a NACK for it. A subscriber gets a new attachment with each SUBSCRIBE, so an ACK can
// never be written to a connection that did not deliver the message.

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

/** The parts of a subscriber that its attachment and its messages use. */
export interface SubscriberView {
  /** The work in progress, such as running handlers, that closing the subscription waits for. */
  readonly work: PendingWork;
  readonly signals?: Signals;
  readonly context: SubscribingContext;
  settled?(entry: AckEntry, verdict: Verdict): void;
  /** Adds a message to the end of the subscriber's queue of unread messages. */
  putBack?(frame: Frame, attachment: Attachment, entry: AckEntry): void;
}

export class Attachment {
  readonly connection: Connection;
  readonly dialect: Dialect;
  /** The headers of its SUBSCRIBE. */
  readonly headers: Source['subscription'];
  /** The names of the RabbitMQ queue arguments that the client added to `headers` after earlier refusals. */
  readonly learnt: readonly string[];
  readonly window: PrefetchWindow | undefined;
  readonly ledger: AckLedger;
  readonly subscriber: SubscriberView;
  #lastMessage: FrameHeaders = {};
  #accepted: Promise<void> | undefined;

  constructor(
    connection: Connection,
    { headers, learnt = [], mode, cumulative, window }: Terms,
    subscriber: SubscriberView,
  ) {
    this.connection = connection;
    this.dialect = connection.dialect;
    this.headers = headers;
    this.learnt = learnt;
    this.window = window;
    this.subscriber = subscriber;
    this.ledger = new AckLedger(connection, mode, cumulative, subscriber.settled ?? ignore);
  }

  /** Writes SUBSCRIBE at once, and resolves on its receipt. */
  subscribe(limits: WaitOptions, firstTime: boolean): Promise<void> {
    const { exchanges } = this.connection;
    this.#accepted = firstTime
      ? exchanges.subscribeFirstTime(this.headers, limits)
      : exchanges.request({ command: 'SUBSCRIBE', headers: this.headers }, limits);
    return this.#accepted;
  }

  /** Records a received message. `weight` is an estimate of the bytes that it takes up in memory. */
  receive(frame: Frame, weight: number): AckEntry {
    const { headers } = frame;
    this.#lastMessage = headers;
    // `weight` uses the average header size of the frames that were read together. That is too rough for a
    // prefetch window that is measured in bytes, so in that case the size of this frame is counted.
    const exact = this.window?.bytes !== undefined;
    return this.ledger.add(headers, exact ? FRAME_OVERHEAD + wireBytes(frame) : weight);
  }

  get windowFull(): boolean {
    const { size, bytes } = this.ledger;
    const { window } = this;
    if (!window) return false;
    // The byte count is an estimate, so a window that is measured in bytes counts as full at 95%.
    return window.bytes === undefined
      ? size >= window.messages
      : size > 0 && bytes - size * FRAME_OVERHEAD >= 0.95 * window.bytes;
  }

  /** Whether the server has sent far more than the prefetch window allows, and so evidently ignores it. */
  get windowIgnored(): boolean {
    const { window, ledger } = this;
    if (!window || ledger.size <= 2 * window.messages + 1) return false;
    return window.bytes === undefined || ledger.bytes - ledger.size * FRAME_OVERHEAD > 4 * window.bytes;
  }

  /** Whether the client's user has changed since this connection delivered its messages. */
  get userHasLeft(): boolean {
    return this.subscriber.context.users.hasLeft(this.connection);
  }

  /**
   * Publishes a reply to a received message, or a copy of one such as a dead letter. Those belong to the user
   * who received the message, so this rejects if the client's user has changed.
   */
  readonly publish: Publish = (...message) =>
    this.userHasLeft ? Promise.reject(userLeft()) : this.subscriber.context.publish(...message);

  /** Whether the broker delivers a message again if it is left unacknowledged. */
  redelivers(message: FrameHeaders): Answer {
    if (this.ledger.mode === 'auto') return 'no';
    return this.dialect.subscriptions.redelivers({ subscription: this.headers, message });
  }

  refusesNack(message: FrameHeaders): boolean {
    const source = { subscription: this.headers, message };
    return this.dialect.subscriptions.streams?.refusesNack(source, this.connection.info.server) === true;
  }

  /**
   * Whether unsubscribing for a while loses no message. The broker must keep both the messages that are
   * published in the meantime and those that were in transit when UNSUBSCRIBE was written.
   */
  get missesNothingIfLeft(): boolean {
    const { subscriptions, acks } = this.dialect;
    if (this.ledger.mode === 'auto' && acks.undelivered) return false;
    return subscriptions.redelivers({ subscription: this.headers, message: this.#lastMessage }) === 'yes';
  }

  /**
   * The SUBSCRIBE headers that resume a RabbitMQ stream at its first unsettled message, or after the last
   * message if all are settled.
   */
  get streamPosition(): OutgoingHeaders | undefined {
    return this.dialect.subscriptions.streams?.resume(
      this.headers,
      this.ledger.oldest?.headers,
      this.#lastMessage,
    );
  }

  /**
   * Whether the unacknowledged messages must be NACKed when unsubscribing. After a plain UNSUBSCRIBE,
   * RabbitMQ keeps them from other consumers until the connection ends.
   */
  get mustGiveBack(): boolean {
    const last = this.#lastMessage;
    return !!this.dialect.subscriptions.giveBack && this.redelivers(last) !== 'no' && !this.refusesNack(last);
  }

  /** Waits for the outstanding receipts, so that unsubscribing afterwards loses no ACK. */
  async quiet(): Promise<void> {
    const { receipts, exchanges } = this.connection;
    await receipts.settled();
    // Each ACK makes RabbitMQ send another message. Wait for those, so that `leave()` NACKs them too.
    if (this.mustGiveBack && this.ledger.live) await exchanges.roundTrip().catch(ignore);
  }

  /**
   * Ends the subscription on the broker, with the broker's own procedure if it has one. The first frames are
   * written at once. `disconnecting` means that DISCONNECT follows, which on some brokers makes UNSUBSCRIBE
   * unnecessary. `ordered` means that the consumer has the `orderBy` option.
   */
  async leave(limits: WaitOptions, disconnecting: boolean, ordered = false): Promise<void> {
    const { connection, headers } = this;
    const { acks } = connection.dialectFor('SUBSCRIBE', headers.destination);
    if (!this.ledger.live) return;
    // After UNSUBSCRIBE, RabbitMQ could start a standby consumer on later messages before our unacknowledged
    // ones are back in the queue. DISCONNECT requeues ours and switches consumers in one step, which keeps
    // the order.
    if (disconnecting && ordered && this.dialect.subscriptions.mayHaveStandby?.(headers)) return;
    if (this.mustGiveBack) {
      const unsettled = this.ledger.unsettled.flatMap((entry) => (entry.fatal ? [] : [entry.headers]));
      await this.dialect.subscriptions.giveBack?.(this.#channel(limits), headers, unsettled);
    } else if (!acks.noUnsubscribe && !(disconnecting && acks.disconnectSuffices)) {
      await this.#channel(limits).request({ command: 'UNSUBSCRIBE', headers: { id: headers.id } });
    }
  }

  /** A view of the connection whose frames cannot overtake this SUBSCRIBE, even through Spring's relay. */
  #channel(limits: WaitOptions): Channel {
    const { connection } = this;
    const { exchanges } = connection;
    // Waits for the answer to SUBSCRIBE. If that wait timed out, the frames are written anyway. If the
    // SUBSCRIBE failed in any other way, they are not written.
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
