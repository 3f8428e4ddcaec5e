// UTF-8 for runtimes whose TextEncoder or TextDecoder is missing or incomplete, such as React Native and jsdom.

const SEQUENCE =
  /([\xc2-\xdf][\x80-\xbf]|(?:\xe0[\xa0-\xbf]|\xed[\x80-\x9f]|[\xe1-\xec\xee\xef][\x80-\xbf])[\x80-\xbf]|(?:\xf0[\x90-\xbf]|[\xf1-\xf3][\x80-\xbf]|\xf4[\x80-\x8f])[\x80-\xbf]{2})|[\x80-\xff]/g;

/** Each byte as the character of that number. */
export function latin1Text(bytes: Uint8Array): string {
  let text = '';
  for (let at = 0; at < bytes.length; at += 4096)
    text += String.fromCharCode(...bytes.subarray(at, at + 4096));
  return text;
}

export function encodeUtf8(text: string): Uint8Array {
  const binary = unescape(encodeURIComponent(text.replace(/\p{Cs}/gu, '\ufffd')));
  const bytes = new Uint8Array(binary.length);
  for (let at = 0; at < binary.length; at++) bytes[at] = binary.charCodeAt(at);
  return bytes;
}

/** Throws for bytes that are not UTF-8. */
export function decodeUtf8Strictly(bytes: Uint8Array): string {
  return decodeURIComponent(escape(latin1Text(bytes)));
}

/** Puts U+FFFD in place of each byte that is not UTF-8. */
export function decodeUtf8(bytes: Uint8Array): string {
  return latin1Text(bytes).replace(SEQUENCE, (_, valid?: string) =>
    valid ? decodeURIComponent(escape(valid)) : '\ufffd',
  );
}
