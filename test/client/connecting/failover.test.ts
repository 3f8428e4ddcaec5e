import { once } from 'node:events';
import { createServer } from 'node:net';
import { connect } from 'stomp-actors';
import { describe, expect, it, onTestFinished } from 'vitest';
import { CONNECTED, code, range, scriptedServer, settle, testClient } from '../../support/helpers.js';
import { scriptedBroker, scriptedClient, watch } from '../../support/scripted-broker.js';

describe.each(['ordered', 'shuffled'])('with servers that are %s', (strategy) => {
  it('tries one that has just timed out last, and only that once', async () => {
    const broker = scriptedBroker({ connected: { 'heart-beat': '1000,0' } });
    const dialed = [];
    const transport = (dial) => broker.transport(dial, dialed.push(dial.url));
    const servers = ['stomp://a:1', 'stomp://b:1'];
    const heartbeat = { send: 0, receive: 1000 };
    const reconnect = { jitter: 0, factor: 1 };
    await testClient({ servers, strategy, transport, clock: broker.clock, heartbeat, reconnect });
    for (const _ of range(6)) await broker.advance(2600).then(() => broker.advance(100));
    expect(dialed).toEqual(range(7).map((n) => dialed[n % 2]));
    expect(dialed[0]).not.toBe(dialed[1]);
    if (strategy === 'shuffled') return;
    await broker.restart();
    expect(dialed.at(-1)).toBe(servers[0]);
  });
});

describe('a name with two addresses', () => {
  /** The first address does `first` with each socket, and the second is a broker, unless it is `down`. */
  async function named(first, down) {
    const second = await scriptedServer(
      ({ command }, socket) => command === 'CONNECT' && socket.write(CONNECTED),
    );
    const port = Number(second.split(':').at(-1));
    const server = createServer((socket) => first(socket.on('error', () => {}).resume()));
    onTestFinished(() => void server.close());
    await once(server.listen(port, '127.0.0.2'), 'listening');
    const addresses = ['127.0.0.2', down ? '127.0.0.3' : '127.0.0.1'].map((address) => ({
      address,
      family: 4,
    }));
    const lookup = (_name, _options, done) => done(null, addresses);
    return {
      url: `stomp://broker.test:${port}`,
      socket: { lookup },
      firstFrameTimeout: 300,
      connectAttempts: 1,
    };
  }
  const says = (words) => (socket) => socket.once('data', () => socket.end(`ERROR\nmessage:${words}\n\n\0`));

  it.each([
    ['closes', (socket) => socket.end()],
    ['is silent', () => {}],
    ['is not ready', says('Not ready')],
  ])('is reached at the second if the first accepts and %s', async (_, first) => {
    expect((await testClient(await named(first))).info.peer.address).toBe('127.0.0.1');
  });

  it.each([{ family: 4 }, { autoSelectFamily: false }])(
    'is reached at the second, given %j',
    async (more) => {
      const options = await named((socket) => socket.end());
      const client = await testClient({ ...options, socket: { ...options.socket, ...more } });
      expect(client.info.peer.address).toBe('127.0.0.1');
    },
  );

  it('is named with both if both fail', async () => {
    await expect(connect(await named((socket) => socket.end(), true))).rejects.toThrow(
      /127\.0\.0\.2.*127\.0\.0\.3/,
    );
  });

  it('is not given a refused password twice', async () => {
    await expect(connect(await named(says('Bad password')))).rejects.toMatchObject(code('CONNECT_REJECTED'));
  });
});

describe('after the process was frozen past its heart-beat', () => {
  async function frozen() {
    const broker = scriptedBroker({ as: 'activemq', connected: { 'heart-beat': '0,1000' } });
    let lost = 0;
    const { setTimeout, clearTimeout, now } = broker.clock;
    const clock = {
      setTimeout: setTimeout.bind(broker.clock),
      clearTimeout: clearTimeout.bind(broker.clock),
      now: () => now.call(broker.clock) + lost,
    };
    const options = { heartbeat: { send: 1000, receive: 0 }, reconnect: { jitter: 0 } };
    const client = await testClient({ transport: broker.transport, clock, ...options });
    await settle();
    return { broker, client, freeze: () => (lost += 35_000) };
  }

  it('a publish waits for the next connection if the link is dead, and nothing is reported', async () => {
    const { broker, client, freeze } = await frozen();
    const lift = broker.on(() => true, broker.cut);
    freeze();
    const outcome = watch(client.publish('/queue/a', 'x'));
    await settle().then(lift);
    await broker.advance(100);
    expect([await outcome(), await broker.heard(), client.errors.items]).toEqual([
      ['resolved'],
      ['SEND x'],
      [],
    ]);
  });

  it('an ACK does not overtake what its handler has published', async () => {
    const { broker, client, freeze } = await frozen();
    await client.consume('/queue/a', () => void (freeze() && client.publish('/queue/b', 'x')));
    await broker.deliver('job');
    expect(await broker.heard()).toEqual(['SEND x', 'ACK job']);
  });

  it('a sound link is checked once, and kept', async () => {
    const { broker, client, freeze } = await frozen();
    freeze();
    await Promise.all([client.publish('/queue/a', 'x'), client.transaction(() => {})]);
    await client.publish('/queue/a', 'y');
    const checks = broker.frames(
      ({ command, headers }) => command === 'BEGIN' && headers.transaction !== 'tx-1',
    );
    expect([checks.length, client.stats().reconnects]).toEqual([1, 0]);
  });

  it.each([
    ['returns', () => {}],
    ['goes on waiting', () => new Promise(() => {})],
    ['NACKs', (message) => message.nack()],
  ])('a handler that blocks and then %s is named as the cause', async (_, rest) => {
    const { broker, client, freeze } = await frozen();
    await client.consume('/queue/a', (message) => freeze() && rest(message));
    await broker.deliver('job');
    await broker.drop();
    expect(client.errors.items).toMatchObject([
      { message: expect.stringMatching(/35000 ms.*blocked.*worker thread/) },
    ]);
  });
});

it.each([
  ['x', {}, /^(?!.*perhaps)/],
  ['x', { priority: 'high' }, /because of a priority or expires header that is not a number:/],
  ['x'.repeat(100_000), { priority: 4 }, /because of a frame that is too large:/],
])('blames a lost link only on what fits the frame (%#)', async (body, headers, words) => {
  const { broker, client } = await scriptedClient({ as: 'activemq' });
  broker.on('SEND', broker.cut);
  await expect(client.publish('/queue/a', body, { headers })).rejects.toThrow(words);
});

it.each([
  ['activemq', 'activemq.subscriptionName'],
  // The name of its queue is stored on the broker, and has never had this id in it.
  ['rabbitmq', 'x-queue-name'],
])('takes a client id from credentials() for a durable subscription on %s', async (as, header) => {
  const credentials = () => ({ connectHeaders: { 'client-id': 'me' } });
  const { broker, client } = await scriptedClient({ as, credentials });
  await client.subscribe('/topic/a', { durable: 'feed' });
  expect(broker.last('SUBSCRIBE').headers[header]).toBe('feed');
});
