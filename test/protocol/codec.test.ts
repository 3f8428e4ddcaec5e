import { encodeFrame, FrameDecoder, frames, headerValues, negotiate, Session } from 'stomp-actors/protocol';
import { describe, expect, it } from 'vitest';
import { code, range, text } from '../support/helpers.js';

const decode = (wire, options) => new FrameDecoder(options).decode(Buffer.from(wire));
const firstFrame = (wire, options) => decode(wire, options).frames[0];
const encode = (frame, options) => text(encodeFrame(frame, options));

describe('the decoder', () => {
  it('reads content-length bytes, or else up to the first NUL, whatever blank lines the body holds', () => {
    const { frames: read } = decode('MESSAGE\ncontent-length:4\n\né\0\n\0\nMESSAGE\n\na\n\nb\0');
    expect(read.map(({ body }) => text(body))).toEqual(['é\0\n', 'a\n\nb']);
  });

  it('counts LF and CRLF as heart-beats only between frames', () => {
    expect(decode('\n\r\nRECEIPT\r\na:b\r\n\r\n\0\n')).toMatchObject({
      heartbeats: 2,
      frames: [{ headers: { a: 'b' } }],
    });
  });

  it('splits at the first colon, trims only on 1.0, and undoes escapes in one pass', () => {
    expect({ ...firstFrame('MESSAGE\na\\cb: x:\\\\n \n\n\0').headers }).toEqual({ 'a:b': ' x:\\n ' });
    expect(firstFrame('MESSAGE\na: x\\n\n\n\0', { version: '1.0' }).headers.a).toBe('x\\n');
  });

  it('starts escaping right after CONNECTED, in the same chunk', () => {
    const { frames: read } = decode('CONNECTED\nversion:1.1\na:\\c\n\n\0MESSAGE\na:\\c\n\n\0', {
      version: '1.0',
    });
    expect(read.map(({ headers }) => headers.a)).toEqual(['\\c', ':']);
  });

  it('keeps repeats reachable, and treats any name as data', () => {
    const frame = firstFrame('MESSAGE\na:1\n__proto__:p\na:2\n\n\0');
    expect([Object.entries(frame.headers), headerValues(frame, 'a'), frame.headers.constructor]).toEqual([
      [
        ['a', '1'],
        ['__proto__', 'p'],
      ],
      ['1', '2'],
      undefined,
    ]);
  });

  it.each([
    ['MESSAGE\ncontent-length:+1\n\nx\0', 'PARSE_ERROR', /not plain digits/],
    ['MESSAGE\ncontent-length:1\n\nxy\0', 'PARSE_ERROR', /no NUL after/],
    ['MESSAGE\nnocolon\n\n\0', 'PARSE_ERROR', /no colon/],
    ['MESSAGE\na:\\t\n\n\0', 'PARSE_ERROR', /undefined escape/],
    ['MESSAGE\na:b\0', 'PARSE_ERROR', /NUL in the header/],
    ['HELLO\n\n\0', 'PARSE_ERROR', /unknown command "HELLO"/],
    ['MESSAGE\ncontent-length:101\n\n', 'LIMIT_EXCEEDED', /bodyBytes/],
    [`MESSAGE\n\n${'x'.repeat(101)}`, 'LIMIT_EXCEEDED', /bodyBytes/],
    [`MESSAGE\na:${'x'.repeat(100)}`, 'LIMIT_EXCEEDED', /headerBytes/],
    ['MESSAGE\na:\nb:\nc:\n\n\0', 'LIMIT_EXCEEDED', /headerCount/],
  ])('refuses %j after the frames that came whole', (bad, name, words) => {
    const { frames: read, error } = decode(`RECEIPT\n\n\0${bad}`, {
      limits: { bodyBytes: 100, headerBytes: 100, headerCount: 2 },
    });
    expect([read.length, error.code, error.message]).toEqual([1, name, expect.stringMatching(words)]);
  });

  it.each([
    ['HTTP/1.1 400', 'HTTP'],
    ['\x15\x03\x03', 'TLS'],
    ['AMQP\0\0', 'AMQP'],
    ['\0\0\x01', 'OpenWire'],
  ])('says at once what %j looks like', (start, protocol) => {
    expect(decode(start).error.message).toContain(`looks like ${protocol}`);
  });
});

describe('the encoder', () => {
  it('escapes by version, owns content-length, and leaves the frame alone', () => {
    const frame = Object.freeze(frames.send('d', 'é', Object.freeze({ a: [':\r', 2], 'content-length': 9 })));
    expect(encode(frame)).toBe('SEND\na:\\c\\r\na:2\ndestination:d\ncontent-length:2\n\né\0');
    expect(encode({ ...frame, contentLength: false }, { version: '1.1' })).toBe(
      'SEND\na:\\c\r\na:2\ndestination:d\n\né\0',
    );
  });

  it('writes CRLF only under 1.2, and never escapes CONNECT or STOMP', () => {
    expect(encode(frames.begin('t'), { crlf: true })).toBe('BEGIN\r\ntransaction:t\r\n\r\n\0');
    expect(encode(frames.begin('t'), { crlf: true, version: '1.1' })).toBe('BEGIN\ntransaction:t\n\n\0');
    expect(encode(frames.stomp({ passcode: 'a:\\' }), { crlf: true })).toBe('STOMP\npasscode:a:\\\n\n\0');
  });

  it('names a message as each version wants', () => {
    const message = firstFrame('MESSAGE\nack:a\nmessage-id:m\nsubscription:s\n\n\0');
    expect(['1.0', '1.1', '1.2'].map((version) => frames.ack(message, version).headers)).toEqual([
      { 'message-id': 'm' },
      { 'message-id': 'm', subscription: 's' },
      { id: 'a' },
    ]);
    expect(() => frames.nack(message, '1.0')).toThrow(/no NACK/);
  });

  it.each([
    [frames.send('d', '', { a: 'x\0' }), '1.2'],
    [frames.send('d', '', { a: '\ud800' }), '1.2'],
    [frames.send('d', '', { a: 'x\nb:y' }), '1.0'],
    [frames.send('d', '', { 'a:b': 'x' }), '1.0'],
    [frames.connect({ login: 'x\n\n' }), '1.2'],
    [{ ...frames.send('d', '\0'), contentLength: false }, '1.2'],
    [frames.send(''), '1.2'],
    [frames.send('d', { not: 'a body' }), '1.2'],
    [{ ...frames.begin('t'), body: 'x' }, '1.2'],
  ])('refuses %j on %s', (frame, version) => {
    expect(() => encodeFrame(frame, { version })).toThrow(expect.objectContaining(code('INVALID_FRAME')));
  });
});

it('agrees on the larger heart-beat in each direction, or none', () => {
  const agreed = (beats) =>
    negotiate(
      { heartbeat: { send: 100, receive: 300 } },
      firstFrame(`CONNECTED\nversion:1.2\nheart-beat:${beats}\n\n\0`),
    ).heartbeat;
  expect([agreed('200,200'), agreed('0,50')]).toEqual([
    { send: 200, receive: 300 },
    { send: 100, receive: 0 },
  ]);
});

it('gives a session its id and version, replies with acks, and never overwrites a body', () => {
  const session = new Session({ acknowledge: true });
  expect([
    text(session.connect()).split('\n')[0],
    session.send(frames.subscribe('0', 'q', 'client')).length,
  ]).toEqual(['CONNECT', 0]);
  const buffer = Buffer.from(
    'CONNECTED\nversion:1.1\nsession:s\n\n\0MESSAGE\nsubscription:0\nmessage-id:m\n\nkept\0',
  );
  const { frames: read, reply } = session.receive(buffer);
  buffer.fill(0);
  expect([session.id, session.version, text(read[1].body)]).toEqual(['s', '1.1', 'kept']);
  expect(text(reply)).toMatch(/^SUBSCRIBE\n.*\0ACK\nmessage-id:m\nsubscription:0\n\n\0$/s);
  expect(range(2).map(() => session.receive(Buffer.from('?')).error.code)).toEqual([
    'PARSE_ERROR',
    'PARSE_ERROR',
  ]);
});
