import type { Version } from './frame.js';

export function escapeText(text: string, version: Version): string {
  if (version === '1.0') return text;
  let escaped = '';
  let from = 0;
  for (let at = 0; at < text.length; at++) {
    const found = text[at];
    const letter =
      found === ':'
        ? 'c'
        : found === '\n'
          ? 'n'
          : found === '\\'
            ? found
            : found === '\r' && version === '1.2' && 'r';
    if (!letter) continue;
    escaped += `${text.slice(from, at)}\\${letter}`;
    from = at + 1;
  }
  return escaped + text.slice(from);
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
