import { inspect } from 'node:util';
import { connect } from 'stomp-actors';
import { describe, expect, it } from 'vitest';
import { parseFailoverUrl } from '../../../src/client/connecting/failover-url.js';
import { backoffDelay } from '../../../src/support/backoff.js';
import {
  code,
  collector,
  nextEvent,
  range,
  scriptedServer,
  settle,
  testBroker,
  testClient,
} from '../../support/helpers.js';
import { freePort } from '../../support/ports.js';
import { puppet, simulatedClient, simulatedTime } from '../../support/simulation.js';

describe('connecting', () => {
  it('skips standbys that close or stay silent, and uses each server’s own credentials', async () => {
    const broker = await testBroker({ users: { 'a@b': 'p/w' } });
    const closing = await scriptedServer((_frame, socket) => socket.end());
    const live = `${broker.url.replace('//', '//a%40b:p%2Fw@')}/my%2Fhost`;
    const client = await testClient({
      servers: [closing, await scriptedServer(), { url: live }],
      login: 'other',
      firstFrameTimeout: 1000,
    });
    expect([client.info.url, broker.received[0].headers.host]).toEqual([broker.url, 'my/host']);
  });

  it('races the servers, and closes the losers', async () => {
    const [silent, broker] = [puppet({ greeting: '' }), await testBroker()];
    await testClient({ servers: [{ transport: silent.transport }, broker.url], strategy: 'race' });
    expect(silent.dials.map(({ signal }) => signal.aborted)).toEqual([true]);
  });

  it('shuffles the servers', async () => {
    const peers = [puppet(), puppet()];
    const servers = peers.map(({ transport }) => ({ transport }));
    for (const _ of range(40)) await testClient({ servers, strategy: 'shuffled' });
    expect(peers.map(({ dials }) => dials.length > 0)).toEqual([true, true]);
  });

  it('gives each server’s cause after three rounds', async () => {
    const broker = await testBroker({ users: {} });
    const servers = `tcp://127.0.0.1:${await freePort()},${broker.url}`;
    const error = await connect(`failover:(${servers})?initialReconnectDelay=1`).catch((thrown) => thrown);
    expect([error.code, error.message, broker.received.length]).toEqual([
      'CONNECT_FAILED',
      expect.stringMatching(/ECONNREFUSED.*Wrong login/),
      3,
    ]);
  });

  it('reads the retry parameters of a failover URL', () => {
    expect(
      parseFailoverUrl(
        'failover:(tcp://a:1,ssl://b:2)?randomize=true&maxReconnectAttempts=-1&maxReconnectDelay=9&useExponentialBackOff=false',
      ),
    ).toEqual({
      servers: ['tcp://a:1', 'ssl://b:2'],
      strategy: 'shuffled',
      reconnect: { maxAttempts: Number.POSITIVE_INFINITY, maxDelay: 9, factor: 1 },
    });
  });

  it.each([
    [{ servers: [] }, 'servers'],
    [{ servers: [{ url: 'stomp://127.0.0.1', pascode: 'x' }] }, 'servers[0].pascode'],
    [{ url: 'stomp://127.0.0.1', reconnect: { jitter: 2 } }, 'reconnect.jitter'],
  ])('names the wrong option in %j', async (options, name) => {
    await expect(connect(options)).rejects.toMatchObject({
      code: 'INVALID_OPTION',
      message: expect.stringContaining(`"${name}"`),
    });
  });

  it('stops at an abort, and releases the socket', async () => {
    const [peer, abort] = [puppet({ greeting: '' }), new AbortController()];
    const connecting = connect({ transport: peer.transport, signal: abort.signal });
    await settle();
    abort.abort(new Error('never mind'));
    await expect(connecting).rejects.toThrow('never mind');
    expect(peer.dials[0].signal.aborted).toBe(true);
  });
});

describe('reconnecting', () => {
  it('backs off to a ceiling, and starts again only after a connection has lasted', async () => {
    const { broker, client, advance } = await simulatedClient({ reconnect: { jitter: 0, maxDelay: 300 } });
    const delays = [];
    client.on('reconnecting', ({ delay }) => delays.push(delay));
    for (const lasted of [0, 0, 0, 5000]) {
      await advance(lasted);
      broker.dropConnections();
      await advance(300);
    }
    expect(delays).toEqual([100, 200, 300, 100]);
    const jittered = range(50).map(() => backoffDelay(4));
    expect([Math.min(...jittered) >= 400, Math.max(...jittered) <= 800, new Set(jittered).size > 1]).toEqual([
      true,
      true,
      true,
    ]);
  });

  it('restores the live subscriptions once, before any waiting SEND', async () => {
    const { broker, client, advance, commands } = await simulatedClient();
    await client.subscribe('/queue/live');
    await (await client.subscribe('/queue/closed')).close();
    broker.dropConnections();
    await settle();
    await Promise.all([client.publish('/queue/other', 'x'), advance(100)]);
    expect(commands().slice(4)).toEqual(['CONNECT', 'SUBSCRIBE', 'SEND']);
  });

  it('is deaf to the timers and events of an old attempt', async () => {
    const [peer, { clock, advance }] = [puppet(), simulatedTime()];
    const client = await testClient({ transport: peer.transport, clock });
    peer.say('MESSAGE\n');
    peer.dials[0].closed();
    await advance(100);
    peer.dials[0].received(Buffer.from('garbage'));
    peer.dials[0].closed(new Error('late'));
    await advance(60_000);
    expect([client.state, peer.dials.length]).toEqual(['connected', 2]);
  });

  it.each([
    ['Wrong passcode', 'closed', 4],
    ['That client-id is in use', 'reconnecting', 7],
  ])('fetches credentials for each attempt, and after "%s" ends up %s', async (words, state, attempts) => {
    let issued = 0;
    const seen = [];
    const { broker, client, advance } = await simulatedClient(
      {
        credentials: async () => ({ passcode: `s3cret${++issued}` }),
        inspect: ({ event, snapshot }) => seen.push(inspect([event, snapshot?.context], { depth: 4 })),
      },
      { refuse: ({ command }) => (command === 'CONNECT' && issued > 1 ? words : undefined) },
    );
    broker.dropConnections();
    for (const _ of range(6)) await advance(30_000);
    expect([client.state, broker.received.map(({ headers }) => headers.passcode)]).toEqual([
      state,
      range(attempts).map((n) => `s3cret${n + 1}`),
    ]);
    expect(seen.join().includes('s3cret')).toBe(false);
  });

  it('fails a subscription that is refused on its return, and does not loop', async () => {
    let banned;
    const { broker, client, advance } = await simulatedClient(
      {},
      { refuse: ({ headers }) => (banned && headers.destination === banned ? 'Not yours' : undefined) },
    );
    const [bad, good] = [await client.subscribe('/queue/bad'), await client.subscribe('/queue/good')];
    banned = '/queue/bad';
    broker.dropConnections();
    for (const _ of range(4)) await advance(1000);
    await client.publish('/queue/good', 'x');
    expect([(await bad.closed).code, (await good.receive()).text(), client.stats().reconnects]).toEqual([
      'BROKER_ERROR',
      'x',
      2,
    ]);
  });

  it.each([[false], [{ maxAttempts: 2, jitter: 0 }]])(
    'ends with reconnect %j, as its events show',
    async (reconnect) => {
      const { broker, client, advance } = await simulatedClient({ reconnect });
      const events = client.events();
      await broker.close();
      for (const _ of range(3)) await advance(1000);
      const types = [];
      for await (const { type } of events) types.push(type);
      expect(types).toEqual(['disconnect', ...(reconnect ? ['reconnecting', 'reconnecting'] : []), 'close']);
      await expect(client.publish('/queue/a', '')).rejects.toMatchObject(code('CLOSED'));
    },
  );

  it('takes a reset at any moment as one disconnect', async () => {
    let far;
    const url = await scriptedServer((_frame, socket) =>
      (far = socket).write('CONNECTED\nversion:1.2\n\n\0MESSAGE\nhalf'),
    );
    const client = await testClient({ url, reconnect: false });
    const losses = collector();
    client.on('disconnect', losses.push);
    far.resetAndDestroy();
    await nextEvent(client, 'close');
    expect(losses.items).toMatchObject([{ reason: 'closed' }]);
  });
});
