// Reads what a queue holds, for `listen --peek` and `move`. STOMP does not tell where a queue ends, so the reader
// stops when no message has come for a moment, or when messages only trickle in, as new ones do.

import { DEAD_LETTER_RULES, type DeadLetterRules, isTopic } from '../brokers/dead-letters.js';
import { type Client, connect, type Message, StompError, type Subscription } from '../index.js';
import { clientOptions, type Flags, headersOf, UsageError, wholeNumber } from './arguments.js';
import { say } from './output.js';

/** A message that stays is not acknowledged, so the window is as wide as brokers allow. */
const WIDEST_WINDOW = 65_535;
/** Artemis counts its window in bytes, and this is a little less than the client asks it for. */
const WINDOW_BYTES_EACH = 3900;
const INBOUND_BYTES = 512 * 1024;
const QUIET = 1000;
/** A backlog comes faster than this, in bytes for each ms of waiting. It is judged after three times `QUIET`. */
const TRICKLE = 64;

export class QueueReader {
  readonly client: Client;
  readonly rules: DeadLetterRules;
  /** Set if it has stopped with messages unread: why. */
  incomplete: string | undefined;
  readonly #flags: Flags;
  readonly #signal: AbortSignal;
  readonly #quiet: number;
  #subscription: Subscription | undefined;
  #window = WIDEST_WINDOW;
  /** Set until the queue has been browsed, for a broker that needs that. See `#loadBacklog()`. */
  #unbrowsed: string | undefined;
  #left = { messages: 0, bytes: 0 };
  #waiting = { time: 0, bytesBefore: 0 };

  /** Connects, and reads nothing yet. It does not reconnect, since the messages that stay would then come twice. */
  static async connect(queue: string, flags: Flags, signal: AbortSignal): Promise<QueueReader> {
    if (isTopic(queue)) throw new UsageError(`${queue} is a topic, which holds no messages. Name a queue`);
    const quiet = wholeNumber(flags, 'timeout', 1) ?? QUIET;
    const buffers = { inbound: INBOUND_BYTES };
    const client = await connect({ ...clientOptions(flags), reconnect: false, buffers, signal });
    if (client.info.features.acks && !client.info.relay) return new QueueReader(client, flags, signal, quiet);
    await client.close();
    throw new UsageError('This server is Spring, which holds no messages itself. Connect to the broker');
  }

  private constructor(client: Client, flags: Flags, signal: AbortSignal, quiet: number) {
    this.client = client;
    this.rules = DEAD_LETTER_RULES[client.info.broker];
    this.#flags = flags;
    this.#signal = signal;
    this.#quiet = quiet;
    // A failure that matters also ends the subscription, and is thrown from `next()`.
    client.on('error', () => {});
  }

  nameOf(queue: string): string {
    return this.rules.existing?.(queue) ?? queue;
  }

  /** `most`: no more messages than this will be read. With `browse`, the broker only shows them, if it can. */
  async open(queue: string, { most = WIDEST_WINDOW, browse = false } = {}): Promise<void> {
    const { client, rules } = this;
    const warning = rules.warning?.(client.info.server);
    if (warning) say(`Warning: ${warning}.`);
    const browsing = browse ? rules.browse : undefined;
    this.#window = browsing ? Infinity : Math.min(most, WIDEST_WINDOW);
    this.#unbrowsed = this.nameOf(queue);
    if (this.#flags.selector) await this.#loadBacklog();
    try {
      this.#subscription = await client.subscribe(this.nameOf(queue), {
        headers: { ...rules.subscribe, ...browsing?.headers, ...headersOf(this.#flags, 'header') },
        selector: this.#flags.selector,
        ack: browsing && 'auto',
        prefetch: !browsing && client.info.features.prefetch ? this.#window : undefined,
        signal: this.#signal,
      });
    } catch (error) {
      if (!rules.missing?.test((error as Error).message)) throw error;
      say(`There is no queue ${queue}.`);
    }
  }

  /** The next message, if one has already come. */
  poll(): Message | undefined {
    return this.#subscription?.poll();
  }

  /** The next message, or nothing at the end of the queue. */
  async next(): Promise<Message | undefined> {
    this.#signal.throwIfAborted();
    return this.poll() ?? (this.#subscription && this.#wait(this.#subscription));
  }

  /** Notes a message that stays in the queue, and so keeps its place in the window. */
  leave(message: Message): void {
    this.#left.messages++;
    this.#left.bytes += message.body.length;
  }

  async #wait(subscription: Subscription): Promise<Message | undefined> {
    const [startedAt, bytesBefore] = [performance.now(), this.#bytesReceived];
    try {
      const message = await subscription.receive({ timeout: this.#quiet, signal: this.#signal });
      if (!this.#trickles(performance.now() - startedAt)) return message;
      this.incomplete = 'new messages keep arriving';
    } catch (error) {
      if (!(error instanceof StompError) || error.code !== 'TIMEOUT') throw error;
      // A large message may be on its way. A heart-beat is one byte.
      if (this.#bytesReceived - bytesBefore > TRICKLE) return this.#wait(subscription);
      const { messages, bytes } = this.#left;
      if (messages > 0 && (await this.#loadBacklog())) return this.#wait(subscription);
      if (messages >= this.#window || bytes >= this.#window * WINDOW_BYTES_EACH)
        this.incomplete = `the broker sends no more while ${messages} are left unacknowledged`;
    }
    return undefined;
  }

  /**
   * Classic loads a queue from its store 200 messages at a time, and stops at a page that nobody acknowledges or that
   * the selector passes over. Browsing all of the queue makes it load the rest. Returns whether that was done now.
   */
  async #loadBacklog(): Promise<boolean> {
    const [queue, { browse }] = [this.#unbrowsed, this.rules];
    if (!queue || !browse) return false;
    this.#unbrowsed = undefined;
    // The messages that this loads would otherwise fill the inbound buffer, and hide the end of the browse.
    this.#subscription?.pause();
    await using browser = await this.client.subscribe(queue, { headers: browse.headers, ack: 'auto' });
    while (!browse.isEnd((await browser.receive({ signal: this.#signal })).headers));
    this.#subscription?.resume();
    return true;
  }

  #trickles(waited: number): boolean {
    const time = this.#waiting.time + waited;
    const { bytesBefore } = this.#waiting;
    const judged = time >= 3 * this.#quiet;
    this.#waiting = judged ? { time: 0, bytesBefore: this.#bytesReceived } : { time, bytesBefore };
    return judged && this.#bytesReceived - bytesBefore < TRICKLE * time;
  }

  get #bytesReceived(): number {
    return this.client.stats().bytesReceived;
  }
}
