import { addFrame } from '../protocol/encoder.js';
import type { OutgoingFrame } from '../protocol/frame.js';
import { Gatherer } from '../protocol/gatherer.js';
import type { LineRules } from '../protocol/head-writer.js';
import { Queue } from '../support/queue.js';

/**
 * About the most that goes in one write. A completed write is the only sign that a socket is making progress,
 * so a huge write could run into `sendTimeout`.
 */
const WRITE_BYTES = 1024 * 1024;

/** Holds the encoded bytes that are still to be written, and hands them out one write at a time. */
export class WriteBuffer {
  /** If `framed` is set, a frame is split into pieces of at most this many bytes. 0 means no splitting. */
  splitBytes = 0;
  readonly #gatherer = new Gatherer();
  readonly #ready = new Queue<Uint8Array>();
  /** Running totals: `#taken` counts bytes taken from the gatherer, and `written` bytes written out. */
  #taken = 0;
  written = 0;

  get bytes(): number {
    return this.#taken + this.#gatherer.size - this.written;
  }

  /** Whether each frame is kept in a separate piece, for transports such as WebSocket that send messages. */
  get framed(): boolean {
    return this.#gatherer.whole;
  }

  set framed(value: boolean) {
    this.#gatherer.whole = value;
  }

  /**
   * Adds all of the frames, or throws and adds none. With `lend`, a large body may be referenced and not
   * copied. Returns whether that may have happened.
   */
  addFrames(frames: readonly OutgoingFrame[], rules: LineRules, lend: boolean): boolean {
    const gatherer = this.#gatherer;
    const { size } = gatherer;
    let lent = false;
    try {
      for (const frame of frames) {
        if (addFrame(gatherer, frame, rules, lend)) lent = true;
        if (gatherer.whole) gatherer.cut();
      }
    } catch (error) {
      gatherer.truncate(size);
      // Reuse the space that the invalid frame took. Otherwise a series of invalid frames would keep
      // allocating new blocks of memory.
      if (this.bytes === 0) gatherer.rewind();
      throw error;
    }
    return lent;
  }

  /** Adds a heart-beat, or a frame that is already encoded. */
  addBytes(bytes: Uint8Array): void {
    this.#gatherer.add(bytes);
    if (this.framed) this.#gatherer.cut();
  }

  markWritten(bytes: number): void {
    this.written += bytes;
    if (this.bytes === 0) this.#gatherer.rewind();
  }

  nextWrite(): { pieces: Uint8Array[]; bytes: number } {
    this.#taken += this.#gatherer.size;
    const most = this.framed ? this.splitBytes || Infinity : WRITE_BYTES;
    for (let piece of this.#gatherer.take()) {
      while (piece.length > most) {
        const end = characterStart(piece, most);
        this.#ready.push(piece.subarray(0, end));
        piece = piece.subarray(end);
      }
      this.#ready.push(piece);
    }

    const pieces: Uint8Array[] = [];
    let bytes = 0;
    for (let next = this.#ready.peek(); next; next = this.#ready.peek()) {
      if (bytes > 0 && bytes + next.length > WRITE_BYTES + 4096) break;
      pieces.push(next);
      bytes += next.length;
      this.#ready.shift();
    }
    return { pieces, bytes };
  }
}

/** Moves back to the first byte of a UTF-8 character, so that a split there leaves both parts valid UTF-8. */
function characterStart(bytes: Uint8Array, at: number): number {
  let start = at;
  while (start > at - 3 && ((bytes[start] as number) & 0xc0) === 0x80) start--;
  return start;
}
