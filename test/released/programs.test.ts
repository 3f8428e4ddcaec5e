// Programs that worked with a release, and that the release's own tests do not cover.
import { inspect } from 'node:util';
import { describe, expect, it } from 'vitest';
import { gate, range, settle, testBroker, testClient } from '../support/helpers.js';
import { scriptedClient, watch } from '../support/scripted-broker.js';

async function incoming(as, headers, options) {
  const scene = await scriptedClient({ as, ...options });
  const [message] = (await scene.received(['a'], { headers })).messages;
  return { ...scene, message };
}

describe('received headers with an instruction among them', () => {
  const expiring = (options) => incoming('rabbitmq', { expiration: '60000' }, options);

  it('are shown whole by console.log and JSON.stringify, and copied without the instruction', async () => {
    const { message } = await expiring();
    expect(inspect(message.headers)).toContain("expiration: '60000'");
    expect(inspect(message)).toContain("expiration: '60000'");
    expect(JSON.parse(JSON.stringify(message.headers)).expiration).toBe('60000');
    expect({ ...message.headers }).not.toHaveProperty('expiration');
  });

  it('have only strings as their own properties, and inherit nothing from Object', async () => {
    const { headers } = (await expiring()).message;
    expect(new Set(Reflect.ownKeys(headers).map((name) => typeof headers[name]))).toEqual(
      new Set(['string']),
    );
    expect([headers.constructor, headers.toString]).toEqual([undefined, undefined]);
  });

  it('stay whole in a frame that onFrame has kept', async () => {
    const frames = [];
    await expiring({ onFrame: (frame) => frames.push(frame) });
    expect({ ...frames.at(-1).headers }).toMatchObject({ expiration: '60000', 'message-id': 'a' });
  });
});

describe('headers that are named like those of a delivery', () => {
  async function sent(as, headers) {
    const { broker, client } = await scriptedClient({ as });
    await client.publish('/queue/out', 'x', { headers });
    return broker.last('SEND').headers;
  }

  it.each([
    ['plain', { 'message-id': 'mine' }],
    ['plain', { 'message-id': 'mine', persistent: 'false' }],
    ['activemq', { subscription: '42', timestamp: '7' }],
    ['artemis', { subscription: 'gold', timestamp: '7' }],
    ['artemis', { subscription: 'gold', 'destination-type': 'MULTICAST' }],
  ])("are the caller's own on %s, as in %j beside a destination", async (as, own) => {
    for (const destination of ['Paris', '/queue/out'])
      expect(await sent(as, { ...own, destination })).toMatchObject({ ...own, destination: '/queue/out' });
  });

  it.each([
    ['rabbitmq', { 'message-id': 'T_1@@session-a@@1' }],
    ['rabbitmq', { subscription: '1', redelivered: 'false' }],
    ['activemq', { 'message-id': 'ID:a-1:1' }],
    ['activemq', { subscription: '1', timestamp: '7', priority: '4' }],
    ['plain', { 'message-id': '1', ack: '1' }],
    ['plain', { subscription: '1', 'content-length': '1' }],
  ])('are passed on, on %s, if the broker has left its mark as in %j', async (as, some) => {
    const headers = await sent(as, { ...some, destination: '/queue/in' });
    expect([headers['message-id'], headers.subscription]).toEqual([undefined, undefined]);
  });
});

describe('buffers.outbound', () => {
  it.each([
    [2000, { buffers: { outbound: 2 ** 20 } }, {}],
    [40_000, {}, { authorization: 'x'.repeat(2000) }],
  ])('holds %i small publishes with %j while the client is offline', async (count, options, headers) => {
    const { broker, client } = await scriptedClient(options);
    await broker.drop();
    const outcomes = range(count).map(() => client.publish('/queue/a', 'x'.repeat(100), { headers }));
    expect(new Set(await watch(Promise.race(outcomes))())).toEqual(new Set(['pending']));
  });
});

describe("reply() with a correlation id of the service's own", () => {
  async function service() {
    const client = await testClient({ url: (await testBroker()).url });
    await client.consume('/queue/rpc', (m) => m.reply('pong', { headers: { 'correlation-id': 'trace-7' } }));
    return client;
  }

  it('answers request()', async () => {
    expect((await (await service()).request('/queue/rpc', 'ping')).text()).toBe('pong');
  });

  it('shows that id to a request that takes any reply', async () => {
    const reply = await (await service()).request('/queue/rpc', 'ping', { ownReplyQueue: true });
    expect(reply.headers['correlation-id']).toBe('trace-7');
  });

  it.each([`${crypto.randomUUID()}-1`, '1797624867699-08231164129-12'])(
    'answers a released requester, whose id is like %s',
    async (id) => {
      const { broker, message } = await incoming('activemq', {
        'reply-to': '/queue/r',
        'correlation-id': id,
      });
      await message.reply('pong', { headers: { 'correlation-id': 'trace-7' } });
      expect(broker.last('SEND').headers['correlation-id']).toBe(id);
    },
  );
});

const idLike = (ending) => ({ 'correlation-id': `${crypto.randomUUID()}-${ending}` });
it.each([
  ['request()', 'queue://r', idLike('req-1'), ['r']],
  ['a released request()', 'queue://r', idLike(1), ['queue://r', 'r']],
  ['a released request()', 'topic://reply-mine', idLike(1), ['topic://reply-mine', 'reply-mine']],
  ['a released request()', 'topic://stomp-actors-replies', idLike(1), ['stomp-actors-replies']],
  ['a released request()', `topic://reply-${'a'.repeat(36)}`, idLike(1), [`reply-${'a'.repeat(36)}`]],
  ['another STOMP client', 'queue://r', { 'correlation-id': '1' }, ['queue://r', 'r']],
  ['another STOMP client', 'topic://r', {}, ['topic://r', 'r']],
  ['a core client', 'queue://r', { __AMQ_CID: 'c' }, ['r']],
  ['an OpenWire client', 'queue://r', { __HDR_MESSAGE_ID: 'ID:1' }, ['r']],
])('on Artemis, a reply reaches %s that asked for %s', async (_, replyTo, headers, destinations) => {
  const { broker, message } = await incoming('artemis', { 'reply-to': replyTo, ...headers });
  await message.reply('pong');
  expect(broker.frames('SEND').map((frame) => frame.headers.destination)).toEqual(destinations);
});

it('replies to the queue NAME although Artemis closes over the address queue://NAME', async () => {
  const { broker, message } = await incoming('artemis', { 'reply-to': 'queue://r' });
  broker.on(
    ({ headers }) => headers.destination === 'queue://r',
    () => broker.closeWithError('Denied'),
  );
  const replied = watch(message.reply('pong'));
  await broker.advance(100);
  expect([await replied(), broker.last('SEND').headers.destination]).toEqual([['resolved'], 'r']);
});

it.each([
  ['without //', (url) => url.replace('//', '')],
  ['with one /', (url) => url.replace('//', '/')],
  ['with three', (url) => url.replace('//', '///')],
  ['with backslashes for //', (url) => url.replace('//', '\\\\')],
  ['with a backslash before its path', (url) => `${url}\\ws`],
  ['with credentials and no //', (url) => url.replace('//', 'ann:secret@')],
  ['with an escape in its host', (url) => url.replace('127', '%3127')],
  ['with a control character around it', (url) => `\x01${url}\x01`],
])('accepts a WebSocket URL %s', async (_, bend) => {
  const { webSocketUrl } = await testBroker();
  const { info } = await testClient({ url: bend(webSocketUrl) });
  expect(new URL(info.url).origin).toBe(webSocketUrl);
});

describe('a failed topic message', () => {
  async function failed(listener, options) {
    const { broker, client } = await scriptedClient({ as: 'activemq' });
    client.on('error', listener);
    const consumer = await client.consume('/topic/a', (message) => message.json(), options);
    await broker.deliver('a');
    return { broker, client, consumer };
  }

  it('can be NACKed by an error listener that takes its time, while the feed goes on', async () => {
    const logged = gate();
    const { broker } = await failed((_error, message) => logged.opened.then(() => message.nack()));
    await broker.deliver('1');
    logged.open();
    expect(await broker.heard()).toEqual(['ACK 1', 'NACK a']);
  });

  it('is acknowledged once the listener has finished without settling it', async () => {
    const logged = gate();
    const { broker } = await failed(() => logged.opened);
    expect(await broker.heard()).toEqual([]);
    logged.open();
    expect(await broker.heard()).toEqual(['ACK a']);
  });

  it('is acknowledged in the end if the listener never finishes', async () => {
    const { broker } = await failed(() => gate().opened);
    await broker.advance(100);
    await broker.advance(30_000);
    expect(await broker.heard()).toEqual(['ACK a']);
  });

  it('makes room after a moment if a slow listener would stop the feed', async () => {
    const { broker } = await failed(() => gate().opened, { prefetch: 1 });
    await broker.advance(100);
    expect(await broker.heard()).toEqual(['ACK a']);
  });

  it('can be NACKed from a loop over events()', async () => {
    const { broker, client } = await failed(() => {});
    const loop = (async () => {
      for await (const { message } of client.events()) if (message?.text() === 'c') return message.nack();
    })();
    for (const body of 'bc') await broker.deliver(body);
    expect([await loop, await broker.heard()]).toEqual([true, ['ACK a', 'ACK b', 'NACK c']]);
  });

  it('does not hold up a listener that closes the client', async () => {
    const { broker, client } = await failed(() => {});
    client.on('error', () => client.close());
    await broker.deliver('b');
    await settle(20);
    expect([client.state, broker.clock.timeouts.size]).toEqual(['closed', 0]);
  });
});
