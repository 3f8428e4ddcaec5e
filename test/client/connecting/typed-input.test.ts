import { connect } from 'stomp-actors';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { WebSocket } from 'ws';
import { scriptedServer, testBroker, testClient } from '../../support/helpers.js';
import { scriptedClient } from '../../support/scripted-broker.js';

function warnings() {
  const spy = vi.spyOn(console, 'warn').mockImplementation(() => {});
  onTestFinished(() => spy.mockRestore());
  return () => spy.mock.calls.flat();
}

describe('a URL', () => {
  it.each([
    ['as http', ({ webSocketUrl }) => webSocketUrl.replace('ws:', 'HTTP:')],
    ['as an object', ({ webSocketUrl }) => new URL(webSocketUrl)],
    ['as host and port', ({ url }) => url.replace('stomp://', '')],
    ['with space around it', ({ url }) => ` ${url}\n`],
    ['for failover, in capitals', ({ url }) => `\n FAILOVER:( ${url} ,\n ${url} )?randomize=false \n`],
    [
      'relative to a page',
      ({ webSocketUrl }) =>
        vi.stubGlobal('location', new URL(`${webSocketUrl.replace('ws:', 'http:')}/a/b`)) && '/ws',
    ],
  ])('may be given %s', async (_, make) => {
    onTestFinished(() => vi.unstubAllGlobals());
    await using client = await connect(make(await testBroker()));
    expect(client.state).toBe('connected');
  });

  it("may have parameters of ActiveMQ's own client, which are honoured or named", async () => {
    const [broker, warned] = [await testBroker(), warnings()];
    const url = `failover:(${broker.url}?wireFormat.maxInactivityDuration=0)?priorityBackup=true&transport.timeout=20`;
    const client = await testClient({ url });
    broker.holdReceipts();
    await expect(client.publish('/queue/a', 'x')).rejects.toThrow('within 20 ms');
    expect(warned()).toEqual([
      expect.stringContaining('wireFormat.max'),
      expect.stringContaining('priorityBackup'),
    ]);
  });
});

it.each([
  [undefined, /environment variable/],
  ['/ws', /relative.*location/],
  [{ username: 'a' }, /"username" is unknown: use login/],
  [{ brokerURL: 'a' }, /use url/],
  [{ host: 'a' }, /use url for the server, or virtualHost/],
  [{ clientID: 'a' }, /use clientId/],
  [{ heartbeat: 5000 }, /must be a plain object with any of send, receive$/],
  [{ versions: [1.2] }, /one of "1.0", "1.1", "1.2"/],
  [{ telemetry: {} }, /use instrumentation/],
  [{ constructor: 'a' }, /is unknown$/],
])('says what connect(%j) meant', async (target, words) => {
  await expect(connect(target)).rejects.toThrow(words);
});

it('says what a callback for subscribe(), and correlationId, meant', async () => {
  const { client } = await scriptedClient();
  await expect(client.subscribe('/queue/a', () => {})).rejects.toThrow(/call consume\(/);
  await expect(client.publish('/queue/a', '', { correlationId: '1' })).rejects.toThrow(/'correlation-id'/);
});

it('says what the calls of other libraries meant', async () => {
  const { client } = await scriptedClient();
  await expect(client.publish({ destination: '/queue/a', body: 'a' })).rejects.toThrow(
    /publish\(destination, body/,
  );
  await expect(client.send('/queue/a', 'a')).rejects.toThrow(/call publish\(/);
  await expect(client.consume('/queue/a', () => {}, { deadLetter: 'b' })).rejects.toThrow(/use onFailure/);
});

it('leaves a null header out, and sends an ArrayBuffer', async () => {
  const { client, broker } = await scriptedClient({ connectHeaders: { Authorization: null } });
  await client.publish('/queue/a', Uint8Array.of(97).buffer, { headers: { id: null } });
  expect([broker.last('CONNECT').headers.Authorization, broker.last('SEND a').headers.id]).toEqual([
    undefined,
    undefined,
  ]);
});

it('names the likely cause when TLS meets a plain port', async () => {
  const url = (await scriptedServer()).replace('stomp:', 'stomps:');
  await expect(connect(url, { connectTimeout: 50, connectAttempts: 1 })).rejects.toThrow(
    /does not speak TLS/,
  );
});

it.each([
  [
    'webSocketUrl',
    { tls: {}, webSocket: { factory: (url) => new WebSocket(url) } },
    /"tls" has no effect beside/,
  ],
  ['url', { tls: {} }, /nothing is encrypted/],
  ['webSocketUrl', { socket: { agent: {} } }, /use "webSocket.agent"/],
])('reports an option that has no effect with %s and %j', async (way, options, words) => {
  const warned = warnings();
  await testClient({ url: (await testBroker())[way], ...options });
  expect(warned()).toEqual([expect.stringMatching(words)]);
});

it('takes a socket that has only on… properties', async () => {
  const factory = (url) => {
    const real = new WebSocket(url);
    const socket = { readyState: 0, send: (data) => real.send(data), close: () => real.close() };
    for (const type of ['open', 'message', 'close', 'error'])
      real.addEventListener(type, (event) =>
        Object.assign(socket, { readyState: real.readyState })[`on${type}`](event),
      );
    return socket;
  };
  expect((await testClient({ url: (await testBroker()).webSocketUrl, webSocket: { factory } })).state).toBe(
    'connected',
  );
});
