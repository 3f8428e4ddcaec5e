import { bodyBytes, isBinary } from '../../protocol/body.js';
import { causedBy, invalidFrame, printable } from '../../protocol/errors.js';
import type { Body } from '../../protocol/frame.js';
import { asyncIterator } from '../../support/globals.js';
import { isPromise } from '../../support/guarded.js';

/**
 * What can be published. A string goes as UTF-8, and a `Uint8Array` or `ArrayBuffer` as it is. A plain
 * object or array goes as JSON, with the content type `application/json`. Any other object is refused.
 */
export type Payload = Body | ArrayBuffer | JsonValue;

/** An object or array. A `Map`, a `Set` or a promise does not fit. */
export interface JsonValue {
  // biome-ignore lint/suspicious/noExplicitAny: with `unknown`, a value of an interface type would not fit.
  readonly [key: string]: any;
  /** Built-in classes have this. */
  readonly [Symbol.toStringTag]?: undefined;
}

/** A value that has been turned into JSON. */
export class JsonText {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

/** A checked payload. Later changes to a value do not reach it. */
export type Content = Body | JsonText;

export function contentOf(payload: unknown): Content {
  if (typeof payload === 'string' || payload instanceof JsonText) return payload;
  if (payload === undefined || isBinary(payload)) return bodyBytes(payload);
  if (!isPlain(payload)) {
    const name = payload === null ? 'null' : Object(payload).constructor?.name;
    const kind = name && name !== 'Object' ? printable(`${name}`, 80) : 'an iterator or a promise';
    throw invalidFrame(`the body must be a string, bytes, a plain object or an array, not ${kind}`);
  }
  let text: string | undefined;
  try {
    text = JSON.stringify(payload);
  } catch (error) {
    throw causedBy('INVALID_FRAME', 'The body cannot be written as JSON', error);
  }
  if (text === undefined) throw invalidFrame('toJSON() of the body returned nothing');
  return new JsonText(text);
}

export function bodyOf(content: Content): Body {
  return content instanceof JsonText ? content.text : content;
}

/** Also of another realm, such as a test sandbox. JSON would drop what an iterable or a thenable stands for. */
function isPlain(value: unknown): boolean {
  if (Array.isArray(value)) return true;
  if (
    typeof value !== 'object' ||
    !value ||
    Symbol.iterator in value ||
    asyncIterator in value ||
    isPromise(value)
  )
    return false;
  const prototype = Object.getPrototypeOf(value);
  return !prototype || !Object.getPrototypeOf(prototype);
}
