import { CR, EMPTY, isWellFormed, join, LF, writeText } from './bytes.js';
import { invalidFrame, quote } from './errors.js';
import { escapeText } from './escaping.js';
import type { Command, OutgoingHeaders, Version } from './frame.js';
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
/** Room for most header sections. One that needs more gets memory for its own use. */
const USUAL_BYTES = 1024;

/**
 * Checks, escapes and writes command and header lines. Each section is written over the one before,
 * so the lines that both begin with, such as a destination and a content type, are already there.
 */
export class HeadWriter {
  #bytes: Uint8Array = new Uint8Array(USUAL_BYTES);
  #section = EMPTY;
  #rules: LineRules | undefined;
  readonly #lines: { name: string; value: unknown; valueStart: number; end: number }[] = [];
  /** How many of `lines` are in `bytes`, and how many of those belong to the present section. */
  #valid = 0;
  #count = 0;
  #end = 0;

  /** Errors name the header but never its value, which may be a credential. */
  write(out: Gatherer, command: Command, headers: OutgoingHeaders, rules: LineRules): void {
    if (rules !== this.#rules) this.#valid = 0;
    this.#rules = rules;
    this.#count = this.#end = 0;
    this.#add(command, '', rules);
    for (const name in headers) {
      // biome-ignore lint/suspicious/noPrototypeBuiltins: in a for-in loop, V8 makes only this form free.
      if (!Object.prototype.hasOwnProperty.call(headers, name)) continue;
      const value = headers[name];
      if (value === undefined || value === null || name === 'content-length') continue;
      if (!Array.isArray(value)) this.#add(name, value, rules);
      else for (const item of value) this.#add(name, item, rules);
    }
    // A view costs more to make than to copy, so one is kept for as long as it fits.
    if (this.#section.length !== this.#end) this.#section = this.#bytes.subarray(0, this.#end);
    out.reserve(this.#end).set(this.#section, out.end);
    out.end += this.#end;
    if (this.#bytes.length === USUAL_BYTES) return;
    this.#bytes = new Uint8Array(USUAL_BYTES);
    this.#section = EMPTY;
    this.#valid = this.#lines.length = 0;
  }

  #add(name: string, value: unknown, rules: LineRules): void {
    const index = this.#count++;
    let line = index < this.#valid ? this.#lines[index] : undefined;
    if (line?.name === name && line.value === value) {
      this.#end = line.end;
      return;
    }
    this.#valid = index;
    if (line?.name !== name) {
      line = { name, value, valueStart: 0, end: 0 };
      line.valueStart = index === 0 ? writeAscii(this.#bytes, 0, name) : this.#writeName(name, rules);
      this.#lines[index] = line;
    }
    const text = typeof value === 'string' ? value : textOf(name, value);
    const bytes = this.#roomFor(line.valueStart, text);
    line.value = value;
    line.end = this.#end = endLine(bytes, writeField(bytes, line.valueStart, text, name, rules), rules);
    this.#valid++;
  }

  #writeName(name: string, rules: LineRules): number {
    if (name === '') throw invalidFrame('a header name is empty');
    if (rules.escapes === '1.0' && name.includes(':'))
      throw invalidFrame(`header name ${quote(name)} has a colon, which CONNECT and STOMP 1.0 cannot carry`);
    const bytes = this.#roomFor(this.#end, name);
    const colon = writeField(bytes, this.#end, name, name, rules);
    bytes[colon] = COLON;
    return colon + 1;
  }

  #roomFor(at: number, text: string): Uint8Array {
    // A UTF-16 unit is at most three bytes, escaped or not.
    const most = at + 3 * text.length + 2;
    if (most > this.#bytes.length) {
      this.#bytes = join([this.#bytes, new Uint8Array(most)]);
      this.#section = EMPTY;
    }
    return this.#bytes;
  }
}

/** Writes a line end, and returns the position after it. */
export function endLine(block: Uint8Array, at: number, { crlf }: LineRules): number {
  let end = at;
  if (crlf) block[end++] = CR;
  block[end] = LF;
  return end + 1;
}

function writeAscii(block: Uint8Array, at: number, text: string): number {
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
  if (text.includes('\0')) throw invalidFrame(`header ${quote(name)} contains a NUL character`);
  if (!isWellFormed(text))
    throw invalidFrame(`header ${quote(name)} has a lone surrogate, which UTF-8 cannot carry`);
  if (version === '1.0' && /[\n\r]/.test(text))
    throw invalidFrame(`header ${quote(name)} has a line break, which CONNECT and STOMP 1.0 cannot carry`);
  return escapeText(text, escapes);
}
