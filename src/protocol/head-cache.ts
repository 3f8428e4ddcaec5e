import { toBytes } from './bytes.js';
import { type EncodeOptions, type PreparedFrame, prepareFrame, withBody } from './encoder.js';
import type { OutgoingFrame } from './frame.js';

/** Prepares frames, and reuses the checked header lines while one SEND after another has the same headers. */
export class HeadCache {
  readonly #options: EncodeOptions;
  #names: string[] = [];
  #values: unknown[] = [];
  #contentLength: boolean | undefined;
  #head: PreparedFrame['head'] = '';
  #eol = '';

  constructor(options: EncodeOptions) {
    this.#options = options;
  }

  prepare(frame: OutgoingFrame): PreparedFrame {
    if (frame?.command !== 'SEND') return prepareFrame(frame, this.#options);
    if (this.#repeats(frame)) {
      if (typeof this.#head === 'string') this.#head = toBytes(this.#head);
      return withBody(frame, this.#head, this.#eol);
    }
    const prepared = prepareFrame(frame, this.#options);
    this.#names = Object.keys(frame.headers as object);
    this.#values = Object.values(frame.headers as object);
    this.#contentLength = frame.contentLength;
    this.#head = prepared.head;
    this.#eol = prepared.tail.endsWith('\r\n') ? '\r\n' : '\n';
    return prepared;
  }

  #repeats({ headers, contentLength }: OutgoingFrame): boolean {
    let index = 0;
    for (const name in headers) {
      const value = headers[name];
      // A list may have been changed in place.
      if (name !== this.#names[index] || value !== this.#values[index++] || typeof value === 'object')
        return false;
    }
    return index > 0 && index === this.#names.length && contentLength === this.#contentLength;
  }
}
