import { NUL, toStrictText, toText } from './bytes.js';
import { latin1Text } from './utf8.js';

const CHARSET = /(;\s*charset\s*=\s*)"?([^\s";]+)"?/i;

/** Messages come in runs with one content type. */
let last: { contentType?: string; charset?: string } = {};

/** The charset that a content type declares, in lower case, unless that is UTF-8. */
function otherCharset(contentType: string): string | undefined {
  if (contentType !== last.contentType) {
    const charset = CHARSET.exec(contentType)?.[2]?.toLowerCase();
    last = { contentType, charset: /^utf-?8$/.test(`${charset}`) ? undefined : charset };
  }
  return last.charset;
}

/** A body as text, by its declared charset, or as UTF-8 if that is unknown. */
export function bodyText(body: Uint8Array, contentType: string | undefined): string {
  const charset = contentType && otherCharset(contentType);
  const actual = charset && actualCharset(body, charset);
  if (!actual) return toText(body);
  try {
    // Streaming keeps Node from taking windows-1252 for Latin-1.
    const decoder = new TextDecoder(actual);
    return decoder.decode(body, { stream: true }) + decoder.decode();
  } catch {
    return /^(iso-?8859-1|latin-?1)$/.test(actual) ? latin1Text(body) : toText(body);
  }
}

/**
 * Nothing if the bytes are plainly UTF-8. A JMS text message is that whatever its label says, and so
 * is a string that release 0.1 published.
 */
function actualCharset(body: Uint8Array, declared: string): string | undefined {
  const utf8 = toStrictText(body);
  if (!declared.startsWith('utf-16'))
    return utf8 !== undefined && utf8.length < body.length ? undefined : declared;
  if (utf8 !== undefined && !/[\0-\x08\x0e-\x1f]/.test(utf8)) return undefined;
  if (declared !== 'utf-16') return declared;
  // Without a byte-order mark it is big-endian, unless the NULs of Latin letters show otherwise.
  const oddNuls = body.filter((byte, at) => byte === NUL && at % 2 === 1).length;
  return body[0] === 0xff || (body[0] !== 0xfe && oddNuls > body.length / 4) ? 'utf-16le' : 'utf-16be';
}

/** The content type for a string, which always goes as UTF-8: a charset that would misread it is replaced. */
export function contentTypeFor(text: string, contentType: string): string {
  const charset = otherCharset(contentType);
  const misreads = charset && (/^(utf|ucs|iso-2022)/.test(charset) || /[^\0-\x7f]/.test(text));
  return misreads ? contentType.replace(CHARSET, '$1utf-8') : contentType;
}
