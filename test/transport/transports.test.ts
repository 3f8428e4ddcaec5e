import { once } from 'node:events';
import { createServer } from 'node:https';
import { createSecureContext } from 'node:tls';
import { describe, expect, it, onTestFinished } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { makeCertificates } from '../support/certificates.js';
import {
  CONNECTED,
  collector,
  nextEvent,
  settle,
  testBroker,
  testClient,
  testNetwork,
} from '../support/helpers.js';

const { ca, server, client: identity } = await makeCertificates();

describe('TCP and TLS', () => {
  it.each(['stomps', 'ssl', 'stomp+ssl'])(
    'gives every %s:// attempt the client certificate, ciphers and SNI',
    async (scheme) => {
      const names = [];
      const SNICallback = (name, done) =>
        done(null, names.push(name) && createSecureContext({ ...server, ca }));
      const broker = await testBroker({ tls: { ...server, ca, requestCert: true, SNICallback } });
      const url = broker.url.replace('stomps://127.0.0.1', `${scheme}://localhost`);
      const client = await testClient({ url, tls: { ca, ...identity, ciphers: 'TLS_AES_128_GCM_SHA256' } });
      broker.dropConnections();
      await nextEvent(client, 'connect');
      expect(names).toEqual(['localhost', 'localhost']);
    },
  );

  it('verifies the chain and the name', async () => {
    const { url } = await testBroker({ tls: server });
    const untrusted = await testNetwork({ url: url.replace('127.0.0.1', 'localhost') }).ended();
    const misnamed = await testNetwork({ url, tls: { ca } }).ended();
    expect([untrusted.reason, untrusted.error.message, misnamed.error.message]).toEqual([
      'closed',
      expect.stringMatching(/certificate/),
      expect.stringMatching(/altnames/),
    ]);
  });

  it('reaches IPv6, and the second address of a name', async () => {
    const { url } = await testBroker({ host: '::1' });
    const lookup = (_name, _options, done) =>
      done(null, [
        { address: '127.0.0.1', family: 4 },
        { address: '::1', family: 6 },
      ]);
    for (const options of [
      { url },
      { url: url.replace('stomp://[::1]', 'tcp://localhost'), socket: { lookup } },
    ]) {
      expect((await testClient(options)).info.peer.address).toBe('::1');
    }
  });
});

describe.each([
  ['ws', { headers: { cookie: 'a=1' } }],
  [
    'a factory',
    { factory: (url, protocols) => new WebSocket(url, protocols, { headers: { cookie: 'a=1' } }) },
  ],
])('WebSocket through %s', (_name, route) => {
  async function open(options) {
    const listening = new WebSocketServer({ host: '127.0.0.1', port: 0 });
    onTestFinished(() => listening.close());
    await once(listening, 'listening');
    const run = testNetwork({
      url: `ws://127.0.0.1:${listening.address().port}`,
      webSocket: { ...route, ...options },
    });
    const messages = collector();
    const [far, request] = await once(listening, 'connection');
    far.on('message', (data, binary) => messages.push({ data, binary }));
    await messages.count(1);
    for (const piece of ['CONNE', `${CONNECTED.slice(5)}RECEIPT\n\n\0`]) far.send(Buffer.from(piece));
    await run.frames.count(2);
    const send = async (...bodies) =>
      (await run.sender()).write(
        bodies.map((body) => ({ command: 'SEND', headers: { destination: 'd' }, body })),
      );
    return { ...run, far, request, messages, send };
  }

  it('offers the subprotocols, sends a frame a message by its kind, and reports the close code', async () => {
    const { far, request, messages, send, ended } = await open();
    await send('text', Uint8Array.of(255));
    expect((await messages.count(3)).map(({ binary }) => binary)).toEqual([false, false, true]);
    expect([far.protocol, request.headers.cookie]).toEqual(['v12.stomp', 'a=1']);
    far.close(4001, 'go away');
    expect((await ended()).error).toMatchObject({
      closeCode: 4001,
      message: expect.stringContaining('close code 4001 go away'),
    });
  });

  it('splits between characters, and forces binary', async () => {
    for (const binary of [false, true]) {
      const { messages, send } = await open({ splitBytes: 100, binary });
      await send('€'.repeat(99));
      const pieces = (await messages.count(5)).slice(1);
      expect(pieces.every((piece) => piece.binary === binary && piece.data.length <= 100)).toBe(true);
      expect(pieces.map(({ data }) => `${data}`).join('')).toContain('€'.repeat(99));
    }
  });

  it('holds writes while the peer does not read', async () => {
    const { far, send, sender, messages } = await open();
    far.pause();
    await send(new Uint8Array(32 * 2 ** 20));
    await settle();
    expect((await sender()).bufferedBytes).toBeGreaterThan(0);
    far.resume();
    await Promise.all([(await sender()).drained(), messages.count(2)]);
  });
});

it('verifies wss:// with the TLS options', async () => {
  const site = createServer(server).listen(0, '127.0.0.1');
  onTestFinished(() => void site.close());
  new WebSocketServer({ server: site }).on('connection', (far) =>
    far.once('message', () => far.send(CONNECTED)),
  );
  await once(site, 'listening');
  const url = `wss://localhost:${site.address().port}`;
  expect((await testClient({ url, tls: { ca } })).info.peer.certificate.subject.CN).toBe('localhost');
  expect((await testNetwork({ url }).ended()).error.message).toMatch(/certificate/);
});

it('puts back the NUL that React Native cuts off', async () => {
  const { webSocketUrl: url } = await testBroker();
  const factory = (target) => {
    const socket = new WebSocket(target);
    const emit = socket.emit.bind(socket);
    return Object.assign(socket, {
      emit: (type, data, ...rest) =>
        emit(type, type === 'message' ? data.subarray(0, data.indexOf(0)) : data, ...rest),
    });
  };
  expect((await testClient({ url, webSocket: { factory, restoreNul: true } })).state).toBe('connected');
});
