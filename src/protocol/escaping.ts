import type { Version } from './frame.js';

const ESCAPED: Record<string, string> = { '\\': '\\\\', ':': '\\c', '\n': '\\n', '\r': '\\r' };
const SPECIAL = { '1.1': /[\\:\n]/g, '1.2': /[\\:\n\r]/g };

export function escapeText(text: string, version: Version): string {
  return version === '1.0' ? text : text.replace(SPECIAL[version], (found) => ESCAPED[found] as string);
}

/** Undoes the escapes of 1.1 or 1.2 in one pass. Returns nothing if one is undefined. */
export function unescapeText(text: string, version: Version): string | undefined {
  let plain = '';
  let from = 0;
  for (let at = text.indexOf('\\'); at !== -1; at = text.indexOf('\\', from)) {
    const letter = text[at + 1];
    plain += text.slice(from, at);
    if (letter === 'c') plain += ':';
    else if (letter === 'n') plain += '\n';
    else if (letter === '\\') plain += '\\';
    else if (letter === 'r' && version === '1.2') plain += '\r';
    else return undefined;
    from = at + 2;
  }
  return plain + text.slice(from);
}
