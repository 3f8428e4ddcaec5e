import { EMPTY, indexOfNul, isWellFormed, join, NUL, toBytes } from './bytes.js';
import { quote, StompError } from './errors.js';
import { escapeText } from './escaping.js';
import { COMMANDS, type Command, isHandshake, type OutgoingFrame, type Version } from './frame.js';

/** How frames are written. */
export interface EncodeOptions {
  /** The agreed version. Default `1.2`. */
  version?: Version;
  /** Escape as this version does, for a peer that ignores the agreed one. */
  escapes?: Version;
  /** End lines with CRLF. Only 1.2 allows it, so it has no effect otherwise or in a handshake. */
  crlf?: boolean;
}

/** A checked frame in the order of the wire. The closing NUL is implied. */
export interface PreparedFrame {
  /** The header section, as far as it does not depend on the body. */
  readonly head: string | Uint8Array;
  /** The rest of it, in ASCII: the figure of `content-length`, and the empty line. */
  readonly tail: string;
  readonly body: Uint8Array;
}

/** Whatever may need escaping or refusing. Most text has none, and skips both. */
const NOTABLE = /[\0\n\r:\\\ud800-\udfff]/;

/** The bytes of one frame. Throws `INVALID_FRAME` for anything that the version cannot carry. */
export function encodeFrame(frame: OutgoingFrame, options: EncodeOptions = {}): Uint8Array {
  const { head, tail, body } = prepareFrame(frame, options);
  return join([toBytes(head + tail), body, Uint8Array.of(NUL)]);
}

export function prepareFrame(frame: OutgoingFrame, options: EncodeOptions): PreparedFrame {
  const command = frame?.command;
  if (!COMMANDS.includes(command)) throw invalid(`${quote(String(command))} is not a STOMP command`);
  const { headers = {} } = frame;
  if (typeof headers !== 'object' || !headers || Symbol.iterator in headers) {
    throw invalid('headers must be a plain object');
  }
  const version = isHandshake(command) ? '1.0' : (options.version ?? '1.2');
  const escapes = isHandshake(command) ? '1.0' : (options.escapes ?? version);
  const eol = options.crlf && version === '1.2' ? '\r\n' : '\n';

  for (const name of requiredHeaders(command, version)) {
    const value = headers[name];
    if (value === undefined || value === null || (value as string).length === 0) {
      throw invalid(`${command} needs the header "${name}" on STOMP ${version}`);
    }
  }

  let head = command + eol;
  for (const name of Object.keys(headers)) {
    const value = headers[name];
    if (value === undefined || value === null || name === 'content-length') continue;
    if (name === '' || (escapes === '1.0' && name.includes(':'))) {
      throw invalid(`${quote(name)} cannot be a header name here`);
    }
    const prefix = `${headerText(name, name, version, escapes)}:`;
    if (!Array.isArray(value)) head += prefix + headerText(name, value, version, escapes) + eol;
    else for (const item of value) head += prefix + headerText(name, item, version, escapes) + eol;
  }

  if (command === 'SEND' || command === 'MESSAGE' || command === 'ERROR') {
    return withBody(frame, frame.contentLength === false ? head : `${head}content-length:`, eol);
  }
  if (bodyBytes(frame.body).length > 0) throw invalid(`${command} cannot have a body`);
  return { head, tail: eol, body: EMPTY };
}

export function withBody(frame: OutgoingFrame, head: PreparedFrame['head'], eol: string): PreparedFrame {
  const body = bodyBytes(frame.body);
  if (frame.contentLength !== false) return { head, tail: body.length + eol + eol, body };
  if (indexOfNul(body, 0) !== -1) throw invalid('a body with a NUL needs content-length');
  return { head, tail: eol, body };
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

/** Errors name the header but never its value, which may be a credential. */
function headerText(name: string, value: unknown, version: Version, escapes: Version): string {
  if (typeof value === 'number' || typeof value === 'boolean') return `${value}`;
  if (typeof value !== 'string') throw invalid(`header ${quote(name)} must be a string, number or boolean`);
  if (!NOTABLE.test(value)) return value;
  if (value.includes('\0')) throw invalid(`header ${quote(name)} holds a NUL`);
  if (!isWellFormed(value)) throw invalid(`header ${quote(name)} holds a lone surrogate`);
  if (version === '1.0' && /[\n\r]/.test(value)) {
    throw invalid(`header ${quote(name)} holds a line break, which CONNECT and STOMP 1.0 cannot carry`);
  }
  return escapeText(value, escapes);
}

export function bodyBytes(body: unknown): Uint8Array {
  if (body instanceof Uint8Array) return body;
  if (body === undefined) return EMPTY;
  if (typeof body === 'string') {
    if (!isWellFormed(body)) throw invalid('the body holds a lone surrogate');
    return toBytes(body);
  }
  // Also a Uint8Array of another realm, such as a test sandbox or an iframe.
  if (ArrayBuffer.isView(body)) return new Uint8Array(body.buffer, body.byteOffset, body.byteLength);
  if (isArrayBuffer(body)) return new Uint8Array(body);
  throw invalid('the body must be a string, a Uint8Array or an ArrayBuffer');
}

export function isArrayBuffer(value: unknown): value is ArrayBuffer {
  return Object.prototype.toString.call(value) === '[object ArrayBuffer]';
}

function invalid(problem: string): StompError {
  return new StompError('INVALID_FRAME', `Invalid frame: ${problem}`);
}
