import { CR, isWellFormed, LF, writeText } from './bytes.js';
import { invalidFrame, quote } from './errors.js';
import { escapeText } from './escaping.js';
import type { Version } from './frame.js';
import type { Gatherer } from './gatherer.js';

/** How the lines of one frame are written. */
export interface LineRules {
  readonly version: Version;
  readonly escapes: Version;
  readonly crlf: boolean;
}

const COLON = 58;
const BACKSLASH = 92;
const LETTER_C = 99;

/** Checks, escapes and writes one header. Errors name the header but never its value, which may be a credential. */
export function addHeader(out: Gatherer, name: string, value: unknown, rules: LineRules): void {
  const text = typeof value === 'string' ? value : textOf(name, value);
  // A UTF-16 unit is at most three bytes, escaped or not.
  const block = out.reserve(3 * (name.length + text.length) + 3);
  const colon = writeField(block, out.end, name, name, rules);
  block[colon] = COLON;
  out.end = endLine(block, writeField(block, colon + 1, text, name, rules), rules);
}

/** Writes a line end, and returns the position after it. */
export function endLine(block: Uint8Array, at: number, { crlf }: LineRules): number {
  let end = at;
  if (crlf) block[end++] = CR;
  block[end] = LF;
  return end + 1;
}

export function writeAscii(block: Uint8Array, at: number, text: string): number {
  for (let index = 0; index < text.length; index++) block[at + index] = text.charCodeAt(index);
  return at + text.length;
}

/** Nearly all header text is short and printable ASCII, for which this loop beats any native call. */
function writeField(block: Uint8Array, at: number, text: string, name: string, rules: LineRules): number {
  let end = at;
  for (let index = 0, { length } = text; index < length; index++) {
    let code = text.charCodeAt(index);
    if (code < 32 || code > 126) return at + writeText(checked(text, name, rules), block, at);
    if ((code === COLON || code === BACKSLASH) && rules.escapes !== '1.0') {
      block[end++] = BACKSLASH;
      if (code === COLON) code = LETTER_C;
    }
    block[end++] = code;
  }
  return end;
}

function textOf(name: string, value: unknown): string {
  if (typeof value === 'number' || typeof value === 'boolean') return `${value}`;
  throw invalidFrame(`header ${quote(name)} must be a string, number or boolean`);
}

function checked(text: string, name: string, { version, escapes }: LineRules): string {
  if (text.includes('\0')) throw invalidFrame(`header ${quote(name)} has a NUL`);
  if (!isWellFormed(text)) throw invalidFrame(`header ${quote(name)} has a lone surrogate`);
  if (version === '1.0' && /[\n\r]/.test(text))
    throw invalidFrame(`header ${quote(name)} has a line break, which CONNECT and STOMP 1.0 cannot carry`);
  return escapeText(text, escapes);
}
