import { EMPTY, isWellFormed, toBytes } from './bytes.js';
import { invalidFrame } from './errors.js';

/** The bytes of a body. Throws `INVALID_FRAME` for anything else. */
export function bodyBytes(body: unknown): Uint8Array {
  if (body instanceof Uint8Array) return body;
  if (body === undefined) return EMPTY;
  if (typeof body === 'string') return toBytes(checkedText(body));
  // Also a Uint8Array of another realm, such as a test sandbox or an iframe.
  if (ArrayBuffer.isView(body)) return new Uint8Array(body.buffer, body.byteOffset, body.byteLength);
  if (isBinary(body)) return new Uint8Array(body as ArrayBuffer);
  throw invalidFrame('the body must be a string, a Uint8Array or an ArrayBuffer');
}

export function checkedText(body: string): string {
  if (!isWellFormed(body)) throw invalidFrame('the body has a lone surrogate, which UTF-8 cannot carry');
  return body;
}

export function isBinary(value: unknown): boolean {
  return ArrayBuffer.isView(value) || Object.prototype.toString.call(value) === '[object ArrayBuffer]';
}
