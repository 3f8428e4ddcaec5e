import { allocate, CR, indexOfNul, join, LF, NUL, toText, view } from './bytes.js';
import { COMMAND_LINE_BYTES, malformed, mayBeCommand, notACommand } from './command-line.js';
import { quote, StompError } from './errors.js';
import { type Frame, isHandshake, VERSIONS, type Version } from './frame.js';
import { Gatherer } from './gatherer.js';
import { HeadReader, type OpenFrame, type ReadRules } from './head-reader.js';

/** The most that one received frame may hold. */
export interface Limits {
  /** Default 128 MiB. */
  bodyBytes?: number;
  /** The command and header lines. Default 256 KiB. */
  headerBytes?: number;
  /** Default 2,048. */
  headerCount?: number;
}

export const DEFAULT_LIMITS = { bodyBytes: 128 * 2 ** 20, headerBytes: 256 * 2 ** 10, headerCount: 2048 };

/** How frames are read. */
export interface DecoderOptions {
  /** The version until a CONNECTED frame names one. Default `1.2`. */
  version?: Version;
  /** The most that one frame may hold. */
  limits?: Limits;
  /** `false` saves a copy, but bodies are then views of your chunks, which you must never reuse. */
  copy?: boolean;
  /** Chooses the rules that apply from the byte after the first CONNECT, STOMP or CONNECTED frame. */
  rulesAfter?(handshake: Frame): ReadRules;
}

/** What one chunk completed. */
export interface Decoded {
  /** The frames that it completed, in order. */
  frames: Frame[];
  /** Line ends between frames, not counting one that closely follows a frame. */
  heartbeats: number;
  /** What is wrong after `frames`. The stream cannot be read further, and later calls repeat it. */
  error?: StompError;
}

/**
 * Reads frames from a stream of bytes, however it is split.
 *
 *     stream = *( EOL / frame )
 *     frame  = command EOL *( name ":" value EOL ) EOL body NUL
 *     EOL    = [ CR ] LF
 */
export class FrameDecoder {
  readonly #options: DecoderOptions;
  readonly #maxBody: number;
  readonly #maxHead: number;
  readonly #heads: HeadReader;
  /** What earlier chunks brought of a header section, or of a body without a length. */
  readonly #partial = new Gatherer();
  #rules: ReadRules;
  #greeted = false;
  #error: StompError | undefined;
  #phase: 'between' | 'afterCr' | 'head' | 'body' = 'between';
  #commandLine = '';
  /** The last two bytes of a partial header section, to find an empty line that spans chunks. */
  #last = NUL;
  #beforeLast = NUL;
  #frame: OpenFrame | undefined;
  #declaredLength = -1;
  /** How much of the declared length has come. */
  #filled = 0;
  /** A hash of the header names in the latest section, which is cheap to make while looking for its end. */
  #shape = 0;

  constructor(options: DecoderOptions = {}) {
    this.#options = options;
    this.#maxBody = options.limits?.bodyBytes ?? DEFAULT_LIMITS.bodyBytes;
    this.#maxHead = options.limits?.headerBytes ?? DEFAULT_LIMITS.headerBytes;
    this.#heads = new HeadReader(options.limits?.headerCount ?? DEFAULT_LIMITS.headerCount);
    this.#rules = { version: options.version ?? '1.2' };
  }

  /** Whether a frame has begun and not yet ended. */
  get midFrame(): boolean {
    return this.#phase === 'head' || this.#phase === 'body';
  }

  /** @internal Whether it is copying a body into place, and so refers to no chunk. */
  get copying(): boolean {
    return this.#phase === 'body' && this.#filled < this.#declaredLength;
  }

  /** Reads the next chunk. Bad input does not throw: it ends the result with an `error`. */
  decode(bytes: Uint8Array): Decoded {
    const decoded: Decoded = { frames: [], heartbeats: 0, error: this.#error };
    const chunk = this.#options.copy === false ? bytes : new Uint8Array(bytes);
    try {
      for (let at = 0; at < chunk.length && !this.#error; ) {
        if (this.#phase === 'body') at = this.#readBody(chunk, at, decoded.frames);
        else if (this.#phase === 'head') at = this.#readHead(chunk, at);
        else at = this.#skipLineEnds(chunk, at, decoded);
      }
    } catch (error) {
      if (!(error instanceof StompError)) throw error;
      decoded.error = this.#error = error;
      this.#partial.take();
    }
    return decoded;
  }

  #skipLineEnds(chunk: Uint8Array, from: number, decoded: Decoded): number {
    let afterCr = this.#phase === 'afterCr';
    let lineEnds = 0;
    let at = from;
    for (; at < chunk.length; at++) {
      const byte = chunk[at];
      if (byte === LF) lineEnds++;
      else if (afterCr) throw malformed('a CR without LF between frames');
      else if (byte !== CR) break;
      afterCr = byte === CR;
    }
    // Most brokers put a line end after each frame, which is no heart-beat.
    decoded.heartbeats += from > 0 && lineEnds > 0 ? lineEnds - 1 : lineEnds;
    this.#phase = at < chunk.length ? 'head' : afterCr ? 'afterCr' : 'between';
    return at;
  }

  #readHead(chunk: Uint8Array, start: number): number {
    const end = this.#findEmptyLine(chunk, start);
    const earlier = this.#partial.size;
    const size = earlier + (end === -1 ? chunk.length : end) - start;
    if (end === -1 || size > this.#maxHead) this.#checkCommand(chunk, start);
    if (size > this.#maxHead) {
      throw new StompError(
        'LIMIT_EXCEEDED',
        `A header section is over ${this.#maxHead} bytes (limits.headerBytes)`,
      );
    }
    if (end === -1) {
      if (indexOfNul(chunk, start) !== -1) throw malformed('a NUL in the header section');
      this.#beforeLast = chunk.length - start > 1 ? (chunk[chunk.length - 2] as number) : this.#last;
      this.#last = chunk[chunk.length - 1] as number;
      this.#partial.add(view(chunk, start, chunk.length));
      return chunk.length;
    }

    if (earlier === 0) {
      this.#open(this.#parseHead(chunk, start, end));
    } else {
      this.#open(this.#parseHead(this.#finishPartial(chunk, start, end), 0, size));
      this.#commandLine = '';
      this.#last = this.#beforeLast = NUL;
    }
    return end;
  }

  /** The position after the empty line that ends a header section, or -1. */
  #findEmptyLine(chunk: Uint8Array, start: number): number {
    if (chunk[start] === LF && (this.#last === LF || (this.#last === CR && this.#beforeLast === LF))) {
      return start + 1;
    }
    if (this.#last === LF && chunk[start] === CR && chunk[start + 1] === LF) return start + 2;
    let shape = 0;
    for (let at = start, last = chunk.length - 1; ; at++) {
      at = nextLf(chunk, at);
      if (at >= last) return -1;
      const next = chunk[at + 1] as number;
      if (next === LF || (next === CR && chunk[at + 2] === LF)) {
        this.#shape = shape;
        return next === LF ? at + 2 : at + 3;
      }
      shape = (shape * 31 + next + (at + 3 <= last ? (chunk[at + 3] as number) << 7 : 0)) & 0xffffff;
    }
  }

  /** Fails on the first byte that no command can explain, as a foreign peer may never send a line end. */
  #checkCommand(chunk: Uint8Array, start: number): void {
    const missing = COMMAND_LINE_BYTES - this.#commandLine.length;
    if (missing === 0) return;
    this.#commandLine += String.fromCharCode(...chunk.subarray(start, start + missing));
    if (!mayBeCommand(this.#commandLine)) throw notACommand(this.#commandLine, this.#heads.atFirstFrame);
  }

  #parseHead(bytes: Uint8Array, start: number, end: number): OpenFrame {
    return this.#heads.read(
      toText(bytes, start, bytes[end - 2] === CR ? end - 2 : end - 1),
      this.#rules,
      this.#shape,
    );
  }

  #open(frame: OpenFrame): void {
    const declared = frame.headers['content-length'];
    this.#declaredLength = declared === undefined ? -1 : parseLength(declared);
    this.#checkBodySize(this.#declaredLength);
    this.#frame = frame;
    this.#phase = 'body';
  }

  #readBody(chunk: Uint8Array, start: number, frames: Frame[]): number {
    const frame = this.#frame as OpenFrame;
    const end =
      this.#declaredLength === -1
        ? this.#readToNul(frame, chunk, start)
        : this.#readCounted(frame, chunk, start);
    if (end === chunk.length) return end;
    if (chunk[end] !== NUL)
      throw malformed(`no NUL after the ${this.#declaredLength} bytes of content-length`);

    frames.push(frame);
    this.#frame = undefined;
    this.#filled = 0;
    this.#phase = 'between';
    if (!this.#greeted && isHandshake(frame.command)) this.#adoptRules(frame);
    return end + 1;
  }

  /** A body that spans chunks is copied into place as it comes, while each chunk is still in the cache. */
  #readCounted(frame: OpenFrame, chunk: Uint8Array, start: number): number {
    const end = Math.min(start + this.#declaredLength - this.#filled, chunk.length);
    const piece = view(chunk, start, end);
    if (piece.length === this.#declaredLength) {
      frame.body = piece;
    } else {
      if (this.#filled === 0) frame.body = allocate(this.#declaredLength);
      frame.body.set(piece, this.#filled);
    }
    this.#filled += piece.length;
    return end;
  }

  #readToNul(frame: OpenFrame, chunk: Uint8Array, start: number): number {
    // A receipt's empty body is not worth a search or a view.
    if (frame.command === 'RECEIPT' && chunk[start] === NUL && this.#partial.size === 0) return start;
    const nul = indexOfNul(chunk, start);
    const end = nul === -1 ? chunk.length : nul;
    this.#checkBodySize(this.#partial.size + end - start);
    if (nul === -1) this.#partial.add(view(chunk, start, end));
    else
      frame.body =
        this.#partial.size === 0 ? view(chunk, start, end) : this.#finishPartial(chunk, start, end);
    return end;
  }

  #checkBodySize(size: number): void {
    if (size <= this.#maxBody) return;
    throw new StompError('LIMIT_EXCEEDED', `A body is over ${this.#maxBody} bytes (limits.bodyBytes)`);
  }

  #finishPartial(chunk: Uint8Array, start: number, end: number): Uint8Array {
    const whole = join([...this.#partial.take(), view(chunk, start, end)]);
    this.#partial.rewind();
    return whole;
  }

  #adoptRules(handshake: Frame): void {
    this.#greeted = true;
    if (this.#options.rulesAfter) this.#rules = this.#options.rulesAfter(handshake);
    else if (handshake.command === 'CONNECTED') this.#rules = { version: namedVersion(handshake) };
  }
}

export function namedVersion(connected: Frame): Version {
  return VERSIONS.find((version) => version === connected.headers.version) ?? '1.0';
}

function parseLength(text: string): number {
  let length = text === '' ? NaN : 0;
  for (let index = 0; index < text.length; index++) {
    const digit = text.charCodeAt(index) - 48;
    length = digit >= 0 && digit <= 9 ? length * 10 + digit : NaN;
  }
  if (Number.isNaN(length)) throw malformed(`content-length ${quote(text)} is not plain digits`);
  return length;
}

/** The position of the next LF, or the end. Lines are too short for a native search to pay. */
function nextLf(chunk: Uint8Array, from: number): number {
  const { length } = chunk;
  let at = from;
  while (
    at + 4 <= length &&
    chunk[at] !== LF &&
    chunk[at + 1] !== LF &&
    chunk[at + 2] !== LF &&
    chunk[at + 3] !== LF
  )
    at += 4;
  while (at < length && chunk[at] !== LF) at++;
  return at;
}
