import { allocate, EMPTY, LF, NUL, view, writeText } from './bytes.js';
import type { PreparedFrame } from './encoder.js';

const FIRST_BLOCK = 1024;
/** More than a writer gathers before it is asked to wait. */
const FULL_BLOCK = 1024 * 1024;

/** From this size, handing bytes on as they are beats copying them. */
export const LARGE = 16 * 1024;

/**
 * Collects many small things in few blocks of memory, and large things by reference.
 * A piece that was taken stays valid until `rewind()`.
 */
export class Gatherer {
  /** Bytes added since the last `take()`. */
  size = 0;
  #pieces: Uint8Array[] = [];
  #block = EMPTY;
  #start = 0;
  #end = 0;

  /** Keeps large `bytes` by reference. */
  add(bytes: Uint8Array): void {
    if (bytes.length < LARGE) {
      this.#reserve(bytes.length);
      this.#block.set(bytes, this.#end);
      this.#end += bytes.length;
    } else {
      this.cut();
      this.#pieces.push(bytes);
    }
    this.size += bytes.length;
  }

  addHeartbeat(): void {
    this.add(Uint8Array.of(LF));
  }

  /** Copies the frame into one stretch of memory, unless `lend` allows a large body to stay where it is. */
  addFrame({ head, tail, body }: PreparedFrame, lend: boolean): void {
    const lent = lend && body.length >= LARGE;
    // A UTF-16 unit is at most three bytes of UTF-8.
    this.#reserve(head.length * 3 + tail.length + (lent ? 0 : body.length) + 1);
    const block = this.#block;
    let end = this.#end;
    if (typeof head === 'string') {
      end += writeText(head, block, end);
    } else {
      block.set(head, end);
      end += head.length;
    }
    for (let index = 0; index < tail.length; index++) block[end++] = tail.charCodeAt(index);
    if (lent) {
      this.#advance(end);
      this.add(body);
    } else {
      block.set(body, end);
      end += body.length;
    }
    block[end] = NUL;
    this.#advance(end + 1);
  }

  /** Uses the block again from its start, unless a burst has left it far too large. No piece may be in use. */
  rewind(): void {
    const oversized = this.#block.length > LARGE && this.#end < this.#block.length / 256;
    this.#use(oversized ? EMPTY : this.#block);
  }

  /** Ends the current piece. */
  cut(): void {
    if (this.#end > this.#start) this.#pieces.push(view(this.#block, this.#start, this.#end));
    this.#start = this.#end;
  }

  take(): Uint8Array[] {
    this.cut();
    // A block that was made for one large frame must not live as long as the connection.
    if (this.#block.length > FULL_BLOCK) this.#use(EMPTY);
    const pieces = this.#pieces;
    this.#pieces = [];
    this.size = 0;
    return pieces;
  }

  #advance(end: number): void {
    this.size += end - this.#end;
    this.#end = end;
  }

  #reserve(size: number): void {
    if (this.#end + size <= this.#block.length) return;
    this.cut();
    // Blocks grow with the traffic, so a quiet connection holds little.
    this.#use(allocate(Math.max(size, FIRST_BLOCK, Math.min(this.#block.length * 2, FULL_BLOCK))));
  }

  #use(block: Uint8Array): void {
    this.#block = block;
    this.#start = this.#end = 0;
  }
}
