import { bodyBytes, isBinary } from '../../protocol/body.js';
import { causedBy, invalidFrame, printable } from '../../protocol/errors.js';
import type { Body } from '../../protocol/frame.js';
import { asyncIterator } from '../../support/globals.js';
import { isPromise } from '../../support/guarded.js';

/**
 * What can be published. A string is sent as UTF-8, and a `Uint8Array` or `ArrayBuffer` as it is. An object,
 * an array or an instance of a data class is sent as JSON, with the content type `application/json`. A value
 * whose content `JSON.stringify()` would lose, such as a `Map`, is refused.
 */
export type Payload = Body | ArrayBuffer | JsonValue;

/** An object or array. A `Map`, a `Set` or a promise does not fit. */
export interface JsonValue {
  // biome-ignore lint/suspicious/noExplicitAny: with `unknown`, a value of an interface type would not fit.
  readonly [key: string]: any;
  /** Built-in classes such as `Map` set this tag, so the type `undefined` rules them out. */
  readonly [Symbol.toStringTag]?: undefined;
}

/** A value that has been turned into JSON. */
export class JsonText {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

/** A validated payload. An object is already serialized, so later changes to it are not sent. */
export type Content = Body | JsonText;

export function contentOf(payload: unknown): Content {
  if (typeof payload === 'string' || payload instanceof JsonText) return payload;
  if (payload === undefined || isBinary(payload)) return bodyBytes(payload);
  if (!isData(payload)) {
    const name = payload === null ? 'null' : Object(payload).constructor?.name;
    const kind = name && name !== 'Object' ? printable(`${name}`, 80) : 'an iterator or a promise';
    throw invalidFrame(
      `the body must be a string, bytes, or an object or array with data for JSON, not ${kind}`,
    );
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

/**
 * Whether a value can be written as JSON without losing its content. This avoids `instanceof`, because the
 * value may come from another realm, such as a test sandbox.
 */
function isData(value: unknown): boolean {
  if (Array.isArray(value)) return true;
  if (typeof value !== 'object' || !value || isPromise(value)) return false;
  const prototype = Object.getPrototypeOf(value);
  const iterable = Symbol.iterator in value || asyncIterator in value;
  if (!prototype || !Object.getPrototypeOf(prototype)) return !iterable;
  // Built-in classes, such as Date and Error, have a tag of their own.
  if (Object.prototype.toString.call(value) !== '[object Object]') return false;
  const { toJSON, ack, body } = value as Record<string, unknown>;
  if (typeof toJSON === 'function')
    return Object.prototype.toString.call(toJSON) !== '[object AsyncFunction]';
  // Catch the mistake of publishing a received message instead of its `body`.
  const isMessage = typeof ack === 'function' && isBinary(body);
  const hasData = Object.values(value).some((field) => field !== undefined && typeof field !== 'function');
  return !iterable && !isMessage && hasData;
}
