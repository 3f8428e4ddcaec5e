import { addFrame } from '../protocol/encoder.js';
import type { OutgoingFrame } from '../protocol/frame.js';
import { Gatherer } from '../protocol/gatherer.js';
import type { LineRules } from '../protocol/head-writer.js';
import { Queue } from '../support/queue.js';

/** The most that one write takes. A finished write is the only sign of progress on a socket. */
const WRITE_BYTES = 1024 * 1024;

/** Holds what is still to be written, and deals it out a write at a time. */
export class WriteBuffer {
  /** Split a frame into pieces of at most this size. 0 does not. */
  splitBytes = 0;
  readonly #gatherer = new Gatherer();
  readonly #ready = new Queue<Uint8Array>();
  /** Bytes that have left the gatherer, and bytes that have left the process, since the start. */
  #taken = 0;
  written = 0;

  get bytes(): number {
    return this.#taken + this.#gatherer.size - this.written;
  }

  /** Keep each frame in a piece of its own. */
  get framed(): boolean {
    return this.#gatherer.whole;
  }

  set framed(value: boolean) {
    this.#gatherer.whole = value;
  }

  /** Adds all of the frames, or throws and adds none. Returns whether a body may have stayed in the caller's memory. */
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
      // Or refused frames would use up one block after another.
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

/** Backs up to the first byte of a UTF-8 character, so that both halves of split text stay text. */
function characterStart(bytes: Uint8Array, at: number): number {
  let start = at;
  while (start > at - 3 && ((bytes[start] as number) & 0xc0) === 0x80) start--;
  return start;
}
