import { isRecord } from '../support/option-rules.js';
import { bodyBytes, checkedText } from './body.js';
import { indexOfNul, join, NUL, toBytes, writeText } from './bytes.js';
import { invalidFrame, quote } from './errors.js';
import {
  COMMANDS,
  type Command,
  isHandshake,
  type OutgoingFrame,
  type OutgoingHeaders,
  type Version,
} from './frame.js';
import { Gatherer, LARGE } from './gatherer.js';
import { endLine, HeadWriter, type LineRules } from './head-writer.js';

/** How frames are written. */
export interface EncodeOptions {
  /** The agreed version. Default `1.2`. */
  version?: Version;
  /** Escape as this version does, for a peer that ignores the agreed one. */
  escapes?: Version;
  /** End lines with CRLF. Only 1.2 allows it, so it has no effect otherwise or in a handshake. */
  crlf?: boolean;
}

const HANDSHAKE: LineRules = { version: '1.0', escapes: '1.0', crlf: false };
/** Room for `content-length`, the empty line and the NUL. */
const TAIL_BYTES = 40;
const ZERO = 48;
const CONTENT_LENGTH = /* @__PURE__ */ toBytes('content-length:');
/**
 * One for SEND and one for the rest, as a worker's ACKs would otherwise erase the lines that its sends repeat.
 * Each is absent while it is in use, since a getter among the headers could encode another frame.
 */
const spareWriters: (HeadWriter | undefined)[] = [];
const scratch = /* @__PURE__ */ new Gatherer();

/** The bytes of one frame. Throws `INVALID_FRAME` for anything that the version cannot carry. */
export function encodeFrame(frame: OutgoingFrame, options: EncodeOptions = {}): Uint8Array {
  try {
    addFrame(scratch, frame, lineRules(options), true);
    return join(scratch.take());
  } finally {
    scratch.take();
    scratch.rewind();
  }
}

export function lineRules({ version = '1.2', escapes = version, crlf }: EncodeOptions): LineRules {
  return { version, escapes, crlf: !!crlf && version === '1.2' };
}

/**
 * Checks a frame while it writes it, so a throw leaves part of it in `out`. With `lend`, a large body of
 * bytes may stay where it is. Returns whether it is such a body.
 */
export function addFrame(out: Gatherer, frame: OutgoingFrame, agreed: LineRules, lend: boolean): boolean {
  const command = frame?.command;
  if (command !== 'SEND' && !COMMANDS.includes(command))
    throw invalidFrame(`${quote(String(command))} is not a STOMP command`);
  const { headers = {}, body } = frame;
  const rules = isHandshake(command) ? HANDSHAKE : agreed;
  checkHeaders(command, headers, rules);
  const kind = command === 'SEND' ? 1 : 0;
  const writer = spareWriters[kind] ?? new HeadWriter();
  spareWriters[kind] = undefined;
  writer.write(out, command, headers, rules);
  // A writer remembers its last lines, which must not be credentials.
  if (rules !== HANDSHAKE) spareWriters[kind] = writer;

  const takesBody = command === 'SEND' || command === 'MESSAGE' || command === 'ERROR';
  const sized = takesBody && frame.contentLength !== false;
  const content = typeof body === 'string' && body.length < LARGE ? checkedText(body) : bodyBytes(body);
  if (!sized && content.length > 0) {
    if (!takesBody) throw invalidFrame(`${command} cannot have a body`);
    if (typeof content === 'string' ? content.includes('\0') : indexOfNul(content, 0) !== -1)
      throw invalidFrame('a body with a NUL needs content-length');
  }

  if (typeof content === 'string') {
    addText(out, content, sized, rules);
  } else {
    out.end = endHead(out.reserve(TAIL_BYTES), out.end, sized ? content.length : undefined, rules);
    if (content.length > 0) out.add(content, lend || typeof body === 'string');
  }
  out.reserve(1)[out.end++] = NUL;
  return lend && content.length >= LARGE;
}

function checkHeaders(command: Command, headers: OutgoingHeaders, rules: LineRules): void {
  if (!isRecord(headers)) throw invalidFrame('headers must be a plain object');
  if (command === 'SEND' && typeof headers.destination === 'string' && headers.destination) return;
  for (const name of requiredHeaders(command, rules.version)) {
    const value = headers[name];
    if (value === undefined || value === null || (value as string).length === 0)
      throw invalidFrame(`${command} needs the header "${name}" on STOMP ${rules.version}`);
  }
}

/** Writes `content-length`, if there is one, and the empty line. Returns the position of the body. */
function endHead(block: Uint8Array, at: number, length: number | undefined, rules: LineRules): number {
  if (length === undefined) return endLine(block, at, rules);
  block.set(CONTENT_LENGTH, at);
  const first = at + CONTENT_LENGTH.length;
  const end = first + digitsOf(length);
  for (let index = end - 1, rest = length; index >= first; index--, rest = (rest / 10) >>> 0)
    block[index] = ZERO + (rest % 10);
  return endLine(block, endLine(block, end, rules), rules);
}

/** Counting the bytes first would cost as much as writing them, so the length is guessed, and corrected if wrong. */
function addText(out: Gatherer, text: string, sized: boolean, rules: LineRules): void {
  const block = out.reserve(TAIL_BYTES + 3 * text.length);
  let start = endHead(block, out.end, sized ? text.length : undefined, rules);
  const bytes = writeText(text, block, start);
  if (sized && bytes !== text.length) {
    if (digitsOf(bytes) > digitsOf(text.length)) block.copyWithin(start + 1, start, start + bytes);
    start = endHead(block, out.end, bytes, rules);
  }
  out.end = start + bytes;
}

function digitsOf(number: number): number {
  let digits = 1;
  for (let power = 10; power <= number; power *= 10) digits++;
  return digits;
}

function requiredHeaders(command: Command, version: Version): readonly string[] {
  switch (command) {
    case 'SEND':
      return ['destination'];
    case 'SUBSCRIBE':
      return version === '1.0' ? ['destination'] : ['destination', 'id'];
    case 'UNSUBSCRIBE':
      return version === '1.0' ? [] : ['id'];
    case 'ACK':
    case 'NACK':
      return version === '1.2' ? ['id'] : version === '1.1' ? ['message-id', 'subscription'] : ['message-id'];
    case 'BEGIN':
    case 'COMMIT':
    case 'ABORT':
      return ['transaction'];
    default:
      return [];
  }
}
