import { decodeUtf8, decodeUtf8Strictly, encodeUtf8 } from './utf8.js';

/** Node's Buffer is several times faster than the portable calls, so it is used where it exists. */
const SomeBuffer = globalThis.Buffer as typeof Buffer | undefined;
type Slice = (this: Uint8Array, start: number, end: number) => string;
type Write = (this: Uint8Array, text: string, offset: number, length: number) => number;
const utf8Slice: Slice | undefined = SomeBuffer?.prototype.utf8Slice;
const utf8Write: Write | undefined = SomeBuffer?.prototype.utf8Write;
/** A polyfill has neither of those, and is slower than the portable calls. */
const NodeBuffer = utf8Slice && SomeBuffer;

const encoder = globalThis.TextEncoder && new TextEncoder();
const decode = decoderOr(decodeUtf8, {}, '\ufeff\ufffd');
const decodeStrictly = decoderOr(decodeUtf8Strictly, { fatal: true }, undefined);

/** The platform's decoder, if it keeps a byte-order mark and makes `expected` of a bad byte after it. */
function decoderOr(
  fallback: (bytes: Uint8Array) => string,
  options: { fatal?: boolean },
  expected: string | undefined,
): (bytes: Uint8Array) => string {
  const decoder = attempt(() => new TextDecoder('utf-8', { ignoreBOM: true, ...options }));
  const keepsMark = attempt(() => decoder?.decode(Uint8Array.of(0xef, 0xbb, 0xbf))) === '\ufeff';
  const works =
    keepsMark && attempt(() => decoder?.decode(Uint8Array.of(0xef, 0xbb, 0xbf, 0xff))) === expected;
  return decoder && works ? (bytes) => decoder.decode(bytes) : fallback;
}

function attempt<Value>(work: () => Value): Value | undefined {
  try {
    return work();
  } catch {
    return undefined;
  }
}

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
  return NodeBuffer ? NodeBuffer.from(text) : (encoder?.encode(text) ?? encodeUtf8(text));
}

export function toText(bytes: Uint8Array, start = 0, end = bytes.length): string {
  return utf8Slice ? utf8Slice.call(bytes, start, end) : decode(bytes.subarray(start, end));
}

/** The text of `bytes`, or nothing if they are not valid UTF-8. */
export function toStrictText(bytes: Uint8Array): string | undefined {
  return attempt(() => decodeStrictly(bytes));
}

/** Writes `text` at `offset`, where there is room for it, and returns the number of bytes. */
export function writeText(text: string, target: Uint8Array, offset: number): number {
  if (utf8Write) return utf8Write.call(target, text, offset, target.length - offset);
  if (encoder?.encodeInto) return encoder.encodeInto(text, target.subarray(offset)).written;
  const bytes = toBytes(text);
  target.set(bytes, offset);
  return bytes.length;
}

/** False if `text` holds a lone surrogate, which UTF-8 cannot carry. */
export function isWellFormed(text: string): boolean {
  return text.isWellFormed?.() ?? !/\p{Cs}/u.test(text);
}
