import { describe, expect, it } from 'vitest';
import { WebSocket } from 'ws';
import { collector, range, settle, testBroker, testClient } from '../../support/helpers.js';
import { scriptedClient } from '../../support/scripted-broker.js';

const QUEUE = '/queue/a';
const utf16 = (text) => Buffer.from(text, 'utf16le');

describe('text()', () => {
  it.each([
    ['text/plain;charset=ISO-8859-1', Buffer.from('café', 'latin1'), 'café'],
    ['text/plain; Charset="windows-1252"', Buffer.of(0x80), '€'],
    ['text/plain;charset=UTF-16', utf16('\ufeff你好').swap16(), '你好'],
    ['text/plain;charset=UTF-16', utf16('\ufeff你好'), '你好'],
    ['text/plain;charset=UTF-16', utf16('hé').swap16(), 'hé'],
    ['text/plain;charset=UTF-16LE', utf16('一二三'), '一二三'],
    ['text/plain;charset=UTF-16', utf16('一二三').swap16(), '一二三'],
    ['text/plain;charset=UTF-16', utf16('Привет').swap16(), 'Привет'],
    ['text/plain;charset=Shift_JIS', Buffer.of(0x82, 0xa0), 'あ'],
    ['text/plain;charset=unheard-of', Buffer.from('é'), 'é'],
    // A JMS text message, like a string that an earlier release published, is UTF-8 whatever its label.
    ['text/plain;charset=ISO-8859-1', Buffer.from('café'), 'café'],
    ['text/plain;charset=UTF-16', Buffer.from('hell'), 'hell'],
    ['text/plain;charset=UTF-16LE', Buffer.from('hello!'), 'hello!'],
  ])('reads %s', async (type, body, expected) => {
    const { received } = await scriptedClient();
    const headers = { 'content-type': type, 'content-length': body.length, 'message-id': 'm' };
    expect((await received([body], { headers })).messages[0].text()).toBe(expected);
  });

  it.each(['ISO-8859-1', 'UTF-16', 'utf-16be', 'ISO-2022-JP'])(
    'gives back a string that was published as %s',
    async (charset) => {
      const client = await testClient({ transport: (await testBroker()).transport });
      const subscription = await client.subscribe(QUEUE);
      for (const body of ['café €', 'even', 'a\0b\0']) {
        await client.publish(QUEUE, body, { contentType: `text/plain;charset=${charset}` });
        expect((await subscription.receive()).text()).toBe(body);
      }
    },
  );
});

it.each(['url', 'webSocketUrl'])('keeps other bodies whole when one is transferred, over %s', async (way) => {
  const client = await testClient({ url: (await testBroker())[way] });
  const seen = collector();
  await Promise.all(range(20).map((n) => client.publish(QUEUE, `${n}`)));
  await client.consume(QUEUE, (message) => {
    seen.push(message.text());
    structuredClone(message.body, { transfer: [message.body.buffer] });
  });
  expect(await seen.count(20)).toEqual(range(20).map(String));
});

it('neither retries nor dead-letters a message whose body was transferred away', async () => {
  const { broker, client, advance } = await scriptedClient();
  let calls = 0;
  const handler = ({ body }) => {
    calls++;
    structuredClone(body, { transfer: [body.buffer] });
    throw new Error('no');
  };
  await client.consume(QUEUE, handler, { retries: 1, onFailure: { deadLetter: '/queue/dead' } });
  await broker.deliver('a'.repeat(9000), { 'message-id': 'm' });
  await advance(1000);
  expect([calls, await broker.heard()]).toEqual([1, []]);
});

it('gives a socket of the user bytes that are never used again', async () => {
  const [broker, handed] = [await testBroker(), []];
  const factory = (url, protocols) => {
    const socket = new WebSocket(url, protocols);
    const send = socket.send.bind(socket);
    return Object.assign(socket, { send: (data) => send(handed[handed.push(data) - 1]) });
  };
  const client = await testClient({ url: broker.webSocketUrl, webSocket: { factory } });
  for (const n of range(5)) await client.publish(QUEUE, Buffer.alloc(9, 200 + n));
  await settle();
  expect(handed.slice(1).map((bytes) => bytes.at(-2))).toEqual(range(5).map((n) => 200 + n));
});

it('lets the prefetch window, not the buffer, bound a socket that cannot pause', async () => {
  const broker = await testBroker();
  const webSocket = { factory: (url, protocols) => new WebSocket(url, protocols) };
  const client = await testClient({ url: broker.webSocketUrl, webSocket, buffers: { inbound: 100_000 } });
  for (const _ of range(30)) await client.publish(QUEUE, new Uint8Array(100_000));
  const subscription = await client.subscribe(QUEUE);
  while (subscription.stats().buffered < 30 && client.state === 'connected') await settle(1);
  expect(client.state).toBe('connected');
});
