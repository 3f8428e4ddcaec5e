import fc from 'fast-check';
import { StompError } from 'stomp-actors';
import { encodeFrame, FrameDecoder, headerValues } from 'stomp-actors/protocol';
import { expect, it } from 'vitest';
import { WriteBuffer } from '../../src/actors/write-buffer.js';
import { parseFailoverUrl } from '../../src/client/connecting/failover-url.js';
import { lineRules } from '../../src/protocol/encoder.js';
import { parseEndpoint } from '../../src/transport/endpoint.js';
import { text } from '../support/helpers.js';

const runs = { seed: Number(process.env.SEED ?? 61613), numRuns: Number(process.env.FUZZ_RUNS ?? 1000) };
const check = (...args) => fc.assert(fc.property(...args), runs);
const madeOf = (...parts) => fc.string({ unit: fc.constantFrom(...parts), maxLength: 24, size: 'max' });

const awkward = madeOf('a', 'c', 'n', ':', '\\', '\n', '\r', ' ', 'é', '😀', '\ufeff');
const frame = fc.record({
  command: fc.constantFrom('MESSAGE', 'ERROR'),
  headers: fc.dictionary(
    fc.oneof(awkward.filter(Boolean), fc.constant('__proto__')),
    fc.array(awkward, { minLength: 1, maxLength: 2 }),
    { maxKeys: 4 },
  ),
  body: fc.uint8Array(),
});
const noise = madeOf(
  'MESSAGE\n',
  'MESSAGE\na:',
  'CONNECTED\r\n',
  'content-length:',
  'version:1.1',
  'a',
  ':',
  '1',
  '\\',
  '\\c',
  '\n',
  '\n\n',
  '\r',
  '\0',
  'é',
).map((each) => Buffer.from(each));
const sizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });

function read(bytes, pieceSizes = [bytes.length], decoder = new FrameDecoder()) {
  const frames = [];
  let error;
  for (let at = 0, turn = 0; at < bytes.length && !error; turn++) {
    const end = at + pieceSizes[turn % pieceSizes.length];
    const decoded = decoder.decode(bytes.subarray(at, end));
    frames.push(...decoded.frames);
    [error, at] = [decoded.error, end];
  }
  return { frames, error };
}

it('decodes what it encodes', { timeout: 0 }, () => {
  check(frame, fc.constantFrom('1.1', '1.2'), fc.boolean(), (sent, version, crlf) => {
    const [received] = new FrameDecoder({ version }).decode(encodeFrame(sent, { version, crlf })).frames;
    const names = Object.keys(received.headers).filter((name) => name !== 'content-length');
    expect([received.command, received.body]).toEqual([sent.command, sent.body]);
    expect(names.map((name) => [name, headerValues(received, name)])).toEqual(Object.entries(sent.headers));
  });
});

it('gives the same frames for any split of a stream', { timeout: 0 }, () => {
  const piece = fc.oneof(
    fc.tuple(frame, fc.boolean()).map(([each, crlf]) => encodeFrame(each, { crlf })),
    fc.constant(Buffer.from('\r\n')),
  );
  check(fc.array(piece, { maxLength: 5 }), noise, sizes, (pieces, tail, split) => {
    const stream = Buffer.concat([...pieces, tail]);
    const { frames } = read(stream);
    expect([read(stream, split).frames, read(stream, [1]).frames]).toEqual([frames, frames]);
  });
});

it('gives frames or a StompError for arbitrary bytes', { timeout: 0 }, () => {
  check(fc.oneof(fc.uint8Array(), noise), sizes, (bytes, split) => {
    const { error } = read(bytes, split);
    expect(error === undefined || error instanceof StompError).toBe(true);
  });
});

it('reads the same whether or not it has learnt a header layout', { timeout: 0 }, () => {
  const feed = Buffer.from('MESSAGE\na:12\nb:34\n\n\0'.repeat(70));
  const value = madeOf('1', ':', '\\c', '\\', '\r', '\n', '\0', 'é').map((each) => each.slice(0, 4));
  check(value, value, (a, b) => {
    const practised = new FrameDecoder();
    practised.decode(feed);
    const bytes = Buffer.from(`MESSAGE\na:${a}\nb:${b}\n\nbody\0`);
    const [fast, slow] = [read(bytes, undefined, practised), read(bytes)];
    expect([fast.frames, fast.error?.message]).toEqual([slow.frames, slow.error?.message]);
  });
});

it('gives text the length of its bytes, whatever the digits, and forgets a refused write', {
  timeout: 0,
}, () => {
  const body = fc
    .tuple(fc.constantFrom(0, 3, 8, 97, 990, 16_380), madeOf('x', 'é', '€', '😀'))
    .map(([count, end]) => 'x'.repeat(count) + end);
  const write = fc.array(fc.record({ body, refused: fc.integer({ min: 0, max: 5 }).map((n) => n === 0) }), {
    maxLength: 3,
  });
  check(fc.array(write, { maxLength: 5 }), fc.boolean(), (writes, framed) => {
    const buffer = Object.assign(new WriteBuffer(), { framed });
    const expected = [];
    for (const sends of writes) {
      const add = () =>
        buffer.addFrames(
          sends.map(({ body, refused }) => ({
            command: 'SEND',
            headers: { destination: 'd', a: refused ? '\0' : 'é:' },
            body,
          })),
          lineRules({}),
          false,
        );
      if (sends.some(({ refused }) => refused)) {
        expect(add).toThrow('NUL');
        continue;
      }
      add();
      expected.push(
        ...sends.map(
          ({ body }) => `SEND\ndestination:d\na:é\\c\ncontent-length:${Buffer.byteLength(body)}\n\n${body}\0`,
        ),
      );
    }
    const { pieces } = buffer.nextWrite();
    expect(framed ? pieces.map((piece) => text(piece)) : `${Buffer.concat(pieces)}`).toEqual(
      framed ? expected : expected.join(''),
    );
  });
});

it('reads any URL or refuses it, and never shows its password', { timeout: 0 }, () => {
  const part = madeOf(
    'a',
    '1',
    ':',
    '/',
    '@',
    '%',
    '%2F',
    '?',
    '#',
    '[',
    ']',
    '(',
    ')',
    ',',
    '=',
    '\\',
    ' ',
  ).map((each) => each.slice(0, 5));
  check(
    fc.constantFrom('stomp://', 'wss://', 'failover:(tcp://', 'failover:ssl://'),
    part,
    part,
    (scheme, inside, after) => {
      const url = `${scheme}user:${inside}SECRET@host${after}`;
      let shown;
      try {
        shown = (parseFailoverUrl(url)?.servers ?? [url]).map((server) => parseEndpoint(server).name).join();
      } catch (error) {
        expect(error.code).toBe('INVALID_OPTION');
        shown = error.message;
      }
      expect(shown).not.toMatch(/secret/i);
    },
  );
});

it('writes a frame whose header getter encodes another', () => {
  const send = (headers) => text(encodeFrame({ command: 'SEND', headers, contentLength: false }));
  expect(
    send({
      destination: 'outer',
      get a() {
        return send({ destination: 'inner' }).length;
      },
    }),
  ).toBe('SEND\ndestination:outer\na:25\n\n\0');
});
