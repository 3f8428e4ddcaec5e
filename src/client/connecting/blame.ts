// Works out why a connection ended. The connection tells `BlameFinder` about the frames that the client
// writes and the ERROR frames that arrive. When the connection ends, `BlameFinder` turns that evidence into
// one `Blame`. No other file infers a cause.

import type { MissedHeartbeats, Sender } from '../../actors/messages.js';
import type { Dialect } from '../../brokers/dialect.js';
import { silentCauses } from '../../brokers/dialects.js';
import type { Refusal } from '../../brokers/reading.js';
import type { StompError } from '../../protocol/errors.js';
import type { OutgoingFrame } from '../../protocol/frame.js';
import type { FullClock } from '../../support/clock.js';
import { type Blame, NO_BLAME } from './ending.js';
import type { Receipts } from './receipts.js';
import { RecentSends } from './recent-sends.js';

/** A broker that closes the connection because of an ERROR does so within this many ms of sending it. */
export const CLOSES_WITHIN = 1000;

/** If the connection ends within this many ms of a gap in the client's heart-beats, the gap is blamed. */
const MISSED_HEARTBEATS_COUNT_FOR = 5000;

/** The parts of a connection that its evidence comes from. */
interface EvidenceSources {
  readonly clock: FullClock;
  readonly dialect: Dialect;
  readonly receipts: Receipts;
  readonly sender: Sender;
  readonly overWebSocket: boolean;
}

export class BlameFinder {
  readonly #sources: EvidenceSources;
  readonly #recentSends: RecentSends;
  /** The cause to report if the broker closes the connection because of its latest ERROR. */
  #lastError: Blame = NO_BLAME;
  /** When the broker last sent an ERROR after which it may close the connection. */
  #fatalErrorAt = -Infinity;
  #hasPublished = false;
  /** The latest gap in the client's own heart-beats, as of the last ACK or NACK that it wrote. */
  #missedBeforeAck: MissedHeartbeats | undefined;

  constructor(sources: EvidenceSources) {
    this.#sources = sources;
    this.#recentSends = new RecentSends(sources.clock);
  }

  noteWritten({ command, headers }: OutgoingFrame): void {
    if (command === 'ACK' || command === 'NACK')
      this.#missedBeforeAck = this.#sources.sender.missedHeartbeats();
    if (command !== 'SEND') return;
    this.#hasPublished = true;
    if (headers?.receipt === undefined) this.noteUnconfirmed(`${headers?.destination}`);
  }

  /** Records a SEND whose receipt is not awaited, so that a later ERROR can be traced to its destination. */
  noteUnconfirmed(destination: string): void {
    if (this.#sources.dialect.reliable) this.#recentSends.note(destination);
  }

  noteError(blame: Blame): void {
    this.#lastError = blame;
  }

  /** Records an ERROR that refuses a frame, but matches none of the frames that await a receipt. */
  noteUnnamedRefusal({ receipt, fits }: Refusal): void {
    const { dialect, receipts } = this.#sources;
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
    this.#fatalErrorAt = this.#sources.clock.now();
  }

  /** `error` is how the connection ended. `closedByUs`: the client had begun to close it. */
  blameFor(error: StompError | undefined, closedByUs: boolean): Blame {
    const now = this.#sources.clock.now();
    const missed = this.#sources.sender.missedHeartbeats();
    const missedRecently = missed && now - missed.endedAt < MISSED_HEARTBEATS_COUNT_FOR;
    if (error && !closedByUs && missedRecently && this.#lastError.kind !== 'refused')
      return { kind: 'missedHeartbeats', length: missed.length, lostAck: missed === this.#missedBeforeAck };
    // The Parser actor reports BROKER_ERROR if the close follows an ERROR. If a MESSAGE came between the two,
    // the code is CONNECTION_LOST, so the time since the ERROR is checked below.
    if (error?.code === 'BROKER_ERROR') return this.#lastError;
    if (error?.code !== 'CONNECTION_LOST' || closedByUs) return NO_BLAME;
    return now - this.#fatalErrorAt <= CLOSES_WITHIN ? this.#lastError : this.#blameForSilentClose();
  }

  #blameForSilentClose(): Blame {
    const { dialect, receipts, overWebSocket } = this.#sources;
    const { silentClose } = dialect.errors;
    if (!silentClose && !overWebSocket) return NO_BLAME;
    const { sends } = receipts;
    const causes = sends.map((send) => silentCauses(dialect, send));
    const suspects = sends.filter((_, index) => silentClose?.anyFrame || causes[index]?.length);
    return { kind: 'silent', suspects: new Set(suspects), causes: [...new Set(causes.flat())] };
  }
}
