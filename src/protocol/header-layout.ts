import { unescapeText } from './escaping.js';
import { type Command, createHeaders, type FrameHeaders, type Version } from './frame.js';

/**
 * A feed repeats a few lists of header names. A pattern for one list checks and
 * splits a header section in one native pass. Whatever it does not match is read the long way.
 * @hidden
 */
export class HeaderLayout {
  readonly command: Command;
  readonly #names: readonly string[];
  readonly #pattern: RegExp;

  /** The names must differ from each other, and pass `suits`. */
  constructor(command: Command, names: readonly string[]) {
    this.command = command;
    this.#names = names;
    const lines = names.map((name) => `${name.replaceAll('.', '\\.')}:([^\\n\\r\\0]*)\\n`);
    this.#pattern = new RegExp(`^${command}\\n${lines.join('')}$`);
  }

  static suits(names: readonly string[]): boolean {
    return names.length <= 64 && names.every((name) => /^[\w.-]{1,64}$/.test(name));
  }

  read(text: string, escapes: Version): FrameHeaders | undefined {
    const values = this.#pattern.exec(text);
    if (!values) return undefined;
    const names = this.#names;
    const headers = createHeaders();
    let backslash = escapes === '1.0' ? -1 : text.indexOf('\\');
    let end = this.command.length;
    for (let index = 0; index < names.length; index++) {
      const name = names[index] as string;
      let value = values[index + 1];
      end += name.length + (value as string).length + 2;
      if (backslash !== -1 && backslash < end) {
        value = unescapeText(value as string, escapes);
        if (value === undefined) return undefined;
        backslash = text.indexOf('\\', end);
      }
      headers[name] = value;
    }
    return headers;
  }
}
