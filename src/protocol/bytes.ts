/** Node's Buffer is several times faster than the portable calls, so it is used where it exists. */
const NodeBuffer = (globalThis as { Buffer?: typeof Buffer }).Buffer;
const native = NodeBuffer?.prototype as
  | {
      utf8Slice?(this: Uint8Array, start: number, end: number): string;
      utf8Write?(this: Uint8Array, text: string, offset: number, length: number): number;
    }
  | undefined;
const { utf8Slice, utf8Write } = native ?? {};

const encoder = new TextEncoder();
const decoder = new TextDecoder('utf-8', { ignoreBOM: true });
const strictDecoder = new TextDecoder('utf-8', { ignoreBOM: true, fatal: true });

export const NUL = 0;
export const LF = 10;
export const CR = 13;
export const EMPTY: Uint8Array = new Uint8Array(0);

/** A plain Uint8Array over part of `bytes`, even if `bytes` is a Buffer. */
export function view(bytes: Uint8Array, start: number, end: number): Uint8Array {
  return new Uint8Array(bytes.buffer, bytes.byteOffset + start, end - start);
}

/** Memory that may hold old data: the caller fills all that it hands on. */
export function allocate(size: number): Uint8Array {
  return NodeBuffer ? view(NodeBuffer.allocUnsafeSlow(size), 0, size) : new Uint8Array(size);
}

export function join(pieces: readonly Uint8Array[]): Uint8Array {
  const joined = allocate(pieces.reduce((size, piece) => size + piece.length, 0));
  let offset = 0;
  for (const piece of pieces) {
    joined.set(piece, offset);
    offset += piece.length;
  }
  return joined;
}

export function indexOfNul(bytes: Uint8Array, from: number): number {
  return NodeBuffer ? NodeBuffer.prototype.indexOf.call(bytes, NUL, from) : bytes.indexOf(NUL, from);
}

export function toBytes(text: string): Uint8Array {
  return NodeBuffer ? NodeBuffer.from(text) : encoder.encode(text);
}

export function toText(bytes: Uint8Array, start = 0, end = bytes.length): string {
  return utf8Slice ? utf8Slice.call(bytes, start, end) : decoder.decode(bytes.subarray(start, end));
}

/** The text of `bytes`, or nothing if they are not valid UTF-8. */
export function toStrictText(bytes: Uint8Array): string | undefined {
  try {
    return strictDecoder.decode(bytes);
  } catch {
    return undefined;
  }
}

/** Writes `text` at `offset`, where there is room for it, and returns the number of bytes. */
export function writeText(text: string, target: Uint8Array, offset: number): number {
  return utf8Write
    ? utf8Write.call(target, text, offset, target.length - offset)
    : encoder.encodeInto(text, target.subarray(offset)).written;
}

/** False if `text` holds a lone surrogate, which UTF-8 cannot carry. */
export function isWellFormed(text: string): boolean {
  return text.isWellFormed?.() ?? !/\p{Cs}/u.test(text);
}
