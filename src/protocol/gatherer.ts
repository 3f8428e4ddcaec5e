import { allocate, EMPTY, view } from './bytes.js';

const FIRST_BLOCK = 512;
/** More than a writer gathers before it is asked to wait. */
const FULL_BLOCK = 1024 * 1024;

/** From this size, handing bytes on as they are beats copying them. */
export const LARGE = 16 * 1024;

/**
 * Collects many small things in few blocks of memory, and large things by reference.
 * A piece that was taken stays valid until `rewind()`.
 * @hidden
 */
export class Gatherer {
  /** Keep all that is added between two cuts in one piece. */
  whole = false;
  /** Where the next byte goes in the block that `reserve` returned. Whoever writes there moves it on. */
  end = 0;
  #pieces: Uint8Array[] = [];
  #piecesBytes = 0;
  #block = EMPTY;
  #start = 0;

  /** Bytes added since the last `take()`. */
  get size(): number {
    return this.#piecesBytes + this.end - this.#start;
  }

  /** With `lend`, large `bytes` are kept by reference. */
  add(bytes: Uint8Array, lend = true): void {
    if (lend && bytes.length >= LARGE && !this.whole) {
      this.cut();
      this.#push(bytes);
    } else {
      // The extra byte is for the NUL after a body, which must not cost a new block.
      this.reserve(bytes.length + 1).set(bytes, this.end);
      this.end += bytes.length;
    }
  }

  /** A block with room for `size` bytes from `end`. */
  reserve(size: number): Uint8Array {
    if (this.end + size > this.#block.length) this.#grow(size);
    return this.#block;
  }

  /** Forgets what was added after it had this size. */
  truncate(size: number): void {
    this.cut();
    while (this.#piecesBytes > size) {
      const piece = this.#pieces.pop() as Uint8Array;
      this.#piecesBytes -= piece.length;
      if (this.#piecesBytes < size) this.#push(view(piece, 0, size - this.#piecesBytes));
    }
  }

  /** Uses the block again from its start, unless a burst has left it far too large. No piece may be in use. */
  rewind(): void {
    const oversized = this.#block.length > LARGE && this.end < this.#block.length / 256;
    this.#use(oversized ? EMPTY : this.#block);
  }

  /** Ends the current piece. */
  cut(): void {
    if (this.end > this.#start) this.#push(view(this.#block, this.#start, this.end));
    this.#start = this.end;
  }

  take(): Uint8Array[] {
    this.cut();
    // A block that was made for one large frame must not live as long as the connection.
    if (this.#block.length > FULL_BLOCK) this.#use(EMPTY);
    const pieces = this.#pieces;
    this.#pieces = [];
    this.#piecesBytes = 0;
    return pieces;
  }

  #push(piece: Uint8Array): void {
    this.#pieces.push(piece);
    this.#piecesBytes += piece.length;
  }

  /** Blocks grow with the traffic, so a quiet connection holds little. */
  #grow(size: number): void {
    if (!this.whole) this.cut();
    const begun = this.#block.subarray(this.#start, this.end);
    this.#use(
      allocate(Math.max(begun.length + size, FIRST_BLOCK, Math.min(this.#block.length * 2, FULL_BLOCK))),
    );
    this.#block.set(begun);
    this.end = begun.length;
  }

  #use(block: Uint8Array): void {
    this.#block = block;
    this.#start = this.end = 0;
  }
}
