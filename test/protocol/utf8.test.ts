import fc from 'fast-check';
import { expect, it } from 'vitest';
import { decodeUtf8, decodeUtf8Strictly, encodeUtf8 } from '../../src/protocol/utf8.js';

it('encodes and decodes text as the platform does', () => {
  fc.assert(
    fc.property(fc.string({ unit: 'binary' }), (text) => {
      const bytes = encodeUtf8(text);
      expect([bytes, decodeUtf8(bytes), decodeUtf8Strictly(bytes)]).toEqual([
        new TextEncoder().encode(text),
        text,
        text,
      ]);
    }),
  );
});

it('refuses, or replaces, the bytes that the platform does', () => {
  const marked = (text) => text.replace(/\ufffd+/g, '\ufffd');
  fc.assert(
    fc.property(fc.uint8Array(), (bytes) => {
      const text = Buffer.from(bytes).toString();
      expect(marked(decodeUtf8(bytes))).toBe(marked(text));
      if (!Buffer.from(text).equals(bytes)) expect(() => decodeUtf8Strictly(bytes)).toThrow();
    }),
  );
});
