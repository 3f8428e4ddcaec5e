// Works out why a connection ended. It is told what the client writes and which ERRORs come, and at the end it
// gives one `Blame`. No other file infers a cause.

import type { Lapse, Sender } from '../../actors/messages.js';
import type { Dialect } from '../../brokers/dialect.js';
import { silentCauses } from '../../brokers/dialects.js';
import type { Refusal } from '../../brokers/reading.js';
import type { StompError } from '../../protocol/errors.js';
import type { OutgoingFrame } from '../../protocol/frame.js';
import type { FullClock } from '../../support/clock.js';
import { type Blame, NO_BLAME } from './ending.js';
import type { Receipts } from './receipts.js';
import { RecentSends } from './recent-sends.js';

/** A broker that closes the connection over an ERROR does so within this time. */
export const CLOSES_WITHIN = 1000;

/** If the connection ends this soon after the client has missed its heart-beats, that is taken for the cause. */
const LAPSE_COUNTS_FOR = 5000;

/** The parts of a connection that its evidence comes from. */
interface Scene {
  readonly clock: FullClock;
  readonly dialect: Dialect;
  readonly receipts: Receipts;
  readonly sender: Sender;
  readonly overWebSocket: boolean;
}

export class BlameFinder {
  readonly #scene: Scene;
  readonly #recentSends: RecentSends;
  /** What the latest ERROR blames, in case the connection ends over it. */
  #lastError: Blame = NO_BLAME;
  /** When the broker last sent an ERROR that it may close after. */
  #fatalErrorAt = -Infinity;
  #hasPublished = false;
  /** The latest lapse that came before an ACK. */
  #lapseBeforeAck: Lapse | undefined;

  constructor(scene: Scene) {
    this.#scene = scene;
    this.#recentSends = new RecentSends(scene.clock);
  }

  noteWritten({ command, headers }: OutgoingFrame): void {
    if (command === 'ACK' || command === 'NACK') this.#lapseBeforeAck = this.#scene.sender.lapse();
    if (command !== 'SEND') return;
    this.#hasPublished = true;
    if (headers?.receipt === undefined) this.noteUnconfirmed(`${headers?.destination}`);
  }

  /** Nobody awaits the receipt of a send to this destination, but its refusal may still come. */
  noteUnconfirmed(destination: string): void {
    if (this.#scene.dialect.reliable) this.#recentSends.note(destination);
  }

  noteError(blame: Blame): void {
    this.#lastError = blame;
  }

  /** Notes a refusal that fits no frame that awaits a receipt. */
  noteUnnamedRefusal({ receipt, fits }: Refusal): void {
    const { dialect, receipts } = this.#scene;
    const awaiting = dialect.errors.namesReceipts || receipt ? [] : receipts.sends;
    const unconfirmed = this.#recentSends.destinations;
    this.#lastError = {
      kind: 'unnamed',
      afterSend: this.#hasPublished,
      destinations: [...awaiting.map(({ headers }) => `${headers?.destination}`), ...unconfirmed],
      quoted: unconfirmed.filter((destination) => fits?.({ command: 'SEND', headers: { destination } })),
    };
  }

  noteFatalError(): void {
    this.#fatalErrorAt = this.#scene.clock.now();
  }

  /** `error` is how the connection ended. `closedByUs`: the client had begun to close it. */
  blameFor(error: StompError | undefined, closedByUs: boolean): Blame {
    const now = this.#scene.clock.now();
    const lapse = this.#scene.sender.lapse();
    const afterLapse = lapse && now - lapse.endedAt < LAPSE_COUNTS_FOR;
    if (error && !closedByUs && afterLapse && this.#lastError.kind !== 'refused')
      return { kind: 'lapse', length: lapse.length, lostAck: lapse === this.#lapseBeforeAck };
    // Parser gives the code BROKER_ERROR if the close follows an ERROR, but not if a message came between the two.
    if (error?.code === 'BROKER_ERROR') return this.#lastError;
    if (error?.code !== 'CONNECTION_LOST' || closedByUs) return NO_BLAME;
    return now - this.#fatalErrorAt <= CLOSES_WITHIN ? this.#lastError : this.#blameForSilentClose();
  }

  #blameForSilentClose(): Blame {
    const { dialect, receipts, overWebSocket } = this.#scene;
    const { silentClose } = dialect.errors;
    if (!silentClose && !overWebSocket) return NO_BLAME;
    const { sends } = receipts;
    const causes = sends.map((send) => silentCauses(dialect, send));
    const suspects = sends.filter((_, index) => silentClose?.anyFrame || causes[index]?.length);
    return { kind: 'silent', suspects: new Set(suspects), causes: [...new Set(causes.flat())] };
  }
}
