import { CR, EMPTY } from './bytes.js';
import { malformed, notACommand } from './command-line.js';
import { quote, StompError } from './errors.js';
import { unescapeText } from './escaping.js';
import { COMMANDS, createHeaders, type Frame, isHandshake, type Version } from './frame.js';
import { HeaderLayout } from './header-layout.js';

/** A frame whose body is still to come. */
export type OpenFrame = { -readonly [Key in keyof Frame]: Frame[Key] };

/** The rules by which header sections are read. */
export interface ReadRules {
  /** The agreed version. */
  version: Version;
  /** Undo the escapes of this version, for a peer that ignores the agreed one. */
  escapes?: Version;
}

/** Making a layout costs about as much as reading this many frames without one. */
const MISSES_PER_LAYOUT = 64;
const MOST_LAYOUTS = 32;

/** Turns the text of a header section into a command and headers. @hidden */
export class HeadReader {
  atFirstFrame = true;
  readonly #maxHeaders: number;
  readonly #layouts = new Map<number, HeaderLayout>();
  #misses = 0;

  constructor(maxHeaders: number) {
    this.#maxHeaders = maxHeaders;
  }

  /** `text` runs from the command to the end of the last header line. `shape` is a guess at which names it has. */
  read(text: string, rules: ReadRules, shape: number): OpenFrame {
    const layout = rules.version === '1.0' ? undefined : this.#layouts.get(shape);
    const headers = layout?.read(text, rules.escapes ?? rules.version);
    if (layout && headers) return { command: layout.command, headers, body: EMPTY };
    const frame = this.#readLines(text, rules);
    if (++this.#misses >= MISSES_PER_LAYOUT && rules.version !== '1.0' && !isHandshake(frame.command)) {
      const names = Object.keys(frame.headers);
      this.#misses = 0;
      if (this.#layouts.size >= MOST_LAYOUTS) this.#layouts.clear();
      if (HeaderLayout.suits(names)) this.#layouts.set(shape, new HeaderLayout(frame.command, names));
    }
    return frame;
  }

  #readLines(text: string, rules: ReadRules): OpenFrame {
    let end = text.indexOf('\n');
    const crlf = text.charCodeAt(end - 1) === CR;
    const word = text.slice(0, crlf ? end - 1 : end);
    const command = COMMANDS.find((known) => known === word);
    if (!command) throw notACommand(text, this.atFirstFrame);
    if (text.includes('\0')) throw malformed('a NUL in the header section');
    this.atFirstFrame = false;

    const handshake = isHandshake(command);
    const escapes = handshake ? '1.0' : (rules.escapes ?? rules.version);
    const padded = handshake
      ? command === 'CONNECTED' && !/\nversion:1\.[12]/.test(text)
      : rules.version === '1.0';
    // On 1.1 a CR is data, unless the command line shows that the peer ends its lines with it.
    const stripCr = crlf || rules.version !== '1.1';
    const headers = createHeaders();
    const frame: OpenFrame = { command, headers, body: EMPTY };
    let repeats: [string, string][] | undefined;
    let backslash = escapes === '1.0' ? -1 : text.indexOf('\\');

    for (let index = 0, start = end + 1; start < text.length; index++, start = end + 1) {
      if (index === this.#maxHeaders) {
        throw new StompError('LIMIT_EXCEEDED', `A frame has more than ${index} headers (limits.headerCount)`);
      }
      end = text.indexOf('\n', start);
      const colon = text.indexOf(':', start);
      if (colon === -1 || colon > end) throw malformed(`header line ${index + 1} has no colon`);
      if (colon === start) throw malformed(`header line ${index + 1} has no name`);

      let name = text.slice(start, colon);
      let value = text.slice(colon + 1, stripCr && text.charCodeAt(end - 1) === CR ? end - 1 : end);
      if (padded) value = value.replace(/^[ \t]+/, '');

      if (backslash !== -1 && backslash < end) {
        const plainName = backslash < colon ? unescapeText(name, escapes) : name;
        const plainValue = unescapeText(value, escapes);
        // Brokers leave some ERROR frames unescaped, and their words matter more than the fault.
        if ((plainName === undefined || plainValue === undefined) && command !== 'ERROR') {
          throw malformed(`an undefined escape sequence in header ${quote(name)}`);
        }
        name = plainName ?? name;
        value = plainValue ?? value;
        backslash = text.indexOf('\\', end);
      }

      if (headers[name] === undefined) headers[name] = value;
      else if (repeats) repeats.push([name, value]);
      else frame.repeatedHeaders = repeats = [[name, value]];
    }
    return frame;
  }
}
