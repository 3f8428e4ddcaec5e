import { pino } from 'pino';
import { connect } from 'stomp-actors';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { code, collector, range, settle, testBroker, testNetwork } from '../../support/helpers.js';
import { scriptedClient, watch } from '../../support/scripted-broker.js';
import { puppet, simulatedClient } from '../../support/simulation.js';

const QUEUE = '/queue/a';
const fail = () => JSON.parse('{');

describe('an error that nobody listens for', () => {
  function printed() {
    const spy = vi.spyOn(console, 'error').mockImplementation(() => {});
    onTestFinished(() => spy.mockRestore());
    return () => spy.mock.calls.map((call) => call.at(-1));
  }

  async function failing(count, error, options) {
    const client = await connect({
      transport: (await testBroker()).transport,
      passcode: 's3cret',
      ...options,
    });
    await client.consume(QUEUE, () => Promise.reject(error), { onFailure: 'discard' });
    await Promise.all(range(count).map(() => client.publish(QUEUE, 'x')));
    await settle(20);
    await client.close();
  }

  it('is printed once, with its stack, and its repeats are summed up', async () => {
    const lines = printed();
    await failing(150, new TypeError('a typo'));
    expect(lines()).toEqual([
      expect.stringMatching(/\/queue\/a: TypeError: a typo\n +at .*failures\.test/),
      ...[10, 100, 150].map((count) => `stomp-actors: error #1 has now occurred ${count} times`),
    ]);
  });

  it('is masked, and shows its control characters', async () => {
    const lines = printed();
    await failing(1, new Error('s3cret \x1b[2J\n    at forged'));
    expect(lines()[0].split('\n')[0]).toContain('*** \\u001b[2J\\u000a    at forged');
    expect(lines()[0]).not.toMatch(/s3cret|\n +at forged/);
  });

  it('is only counted once many different ones have been printed', async () => {
    const lines = printed();
    let order = 0;
    await failing(100, { toString: () => `order ${order++}` });
    expect([lines().length, lines().at(-1)]).toEqual([18, 'stomp-actors: 84 other errors were not printed']);
  });

  it('goes only to a logger, even a silent one', async () => {
    const lines = printed();
    await failing(1, new Error('no'), { logger: pino({ level: 'silent' }) });
    expect(lines()).toEqual([]);
  });

  it('is printed for the listener of a Network too', async () => {
    const lines = printed();
    await testNetwork({ transport: puppet().transport, listener: fail }).sender();
    expect(lines()).toEqual([expect.stringContaining('a listener threw (#1): SyntaxError')]);
  });
});

it.each([
  ['a topic', 'activemq', '/topic/a', {}, ['ACK a']],
  ['a durable subscription', 'activemq', '/topic/a', { durable: 'mine' }, []],
  ['a bare name on Artemis', 'artemis', 'a', {}, []],
  ['an unknown server', 'plain', '/topic/a', {}, []],
  ['a queue, with "discard"', 'activemq', QUEUE, { onFailure: 'discard' }, ['ACK a']],
])(
  'reports a failure on %s, and acknowledges it only if nothing is lost by that',
  async (_, as, destination, options, frames) => {
    const { broker, client } = await scriptedClient({ as, clientId: 'me' });
    await client.consume(destination, fail, options);
    await broker.deliver('a');
    expect([await broker.heard(), client.errors.items.length]).toEqual([frames, 1]);
  },
);

it('paces the NACKs of a message that keeps coming back, and lets the others pass', async () => {
  const { client, advance } = await simulatedClient();
  const seen = [];
  await client.consume(QUEUE, (message) => seen.push(message.text()) && message.json(), {
    onFailure: 'nack',
    backoff: { jitter: 0 },
  });
  for (const body of ['{', '1']) await client.publish(QUEUE, body);
  await settle();
  expect(seen.toSorted()).toEqual(['1', '{', '{']);
  for (const _ of range(15)) await advance(100);
  expect(seen).toHaveLength(3 + 4);
});

it('paces a message that is dead-lettered to its own queue', async () => {
  const { client, advance } = await simulatedClient();
  const handler = vi.fn(fail);
  await client.consume(QUEUE, handler, { onFailure: { deadLetter: QUEUE }, backoff: { jitter: 0 } });
  await client.publish(QUEUE, 'x');
  await settle(50);
  for (const _ of range(3)) await advance(100);
  expect(handler).toHaveBeenCalledTimes(2 + 3);
});

describe('onFailure "disconnect"', () => {
  it('gives its error to the client, the consumers and the loops, and reports it once', async () => {
    const { client } = await simulatedClient();
    const [consumer, other] = [
      await client.consume(QUEUE, fail, { onFailure: 'disconnect' }),
      await client.consume('/queue/b', () => {}),
    ];
    const next = (await client.subscribe('/queue/c'))
      [Symbol.asyncIterator]()
      .next()
      .catch((error) => error);
    await client.publish(QUEUE, 'x');
    const errors = await Promise.all([client.closed, consumer.closed, other.closed, next]);
    expect([errors[0].name, [...new Set(errors)]]).toEqual(['SyntaxError', client.errors.items]);
  });

  it.each([0, 3])(
    'does not close over a link that is cut under the handler, with %i retries',
    async (retries) => {
      const { client, broker, advance } = await simulatedClient();
      let calls = 0;
      await client.publish(QUEUE, 'x');
      const handler = () =>
        Promise.all([client.publish('/queue/out', 'y'), ++calls === 1 && broker.dropConnections()]);
      await client.consume(QUEUE, handler, { retries, onFailure: 'disconnect' });
      await advance(100);
      expect([calls, client.state, broker.depth(QUEUE)]).toEqual([2, 'connected', 0]);
    },
  );
});

it('resolves client.closed with nothing after close()', async () => {
  const { client } = await simulatedClient();
  expect(await Promise.all([client.close(), client.closed])).toEqual([undefined, undefined]);
});

it('names the limit that a message is over', async () => {
  const { client } = await simulatedClient({ limits: { bodyBytes: 10 } });
  await client.publish(QUEUE, 'x'.repeat(11));
  await client.consume(QUEUE, () => {});
  expect(await client.errors.count(1)).toMatchObject([
    { ...code('LIMIT_EXCEEDED'), message: expect.stringContaining('limits.bodyBytes') },
  ]);
});

it.each([
  ['Client: login-service is taken', { clientId: 'login-service' }],
  ["Virtual host 'tokens' is starting", {}],
  ['Broker: password-vault - Client: a already connected', {}],
])('does not take "%s" for a refused login', async (words, options) => {
  const { broker, client, advance } = await scriptedClient(options);
  broker.refuse('CONNECT', words);
  await broker.drop();
  for (const _ of range(6)) await advance(100);
  expect(client.state).toBe('reconnecting');
});

describe('consumeBatch()', () => {
  async function batching(options, handler = () => {}, as = 'activemq') {
    const scene = await scriptedClient({ as });
    const batches = collector();
    const run = (messages) => {
      batches.push(messages.map((message) => message.text()).join(''));
      return handler(messages);
    };
    const consumer = await scene.client.consumeBatch(QUEUE, run, { size: 3, ...options });
    const deliver = async (bodies) => {
      for (const body of bodies) await scene.broker.deliver(body);
    };
    return { ...scene, consumer, deliver, batches: batches.items };
  }

  it('hands a batch over when it is full, or has waited since its first message', async () => {
    const { deliver, batches, advance, consumer } = await batching({ wait: 50 });
    await deliver('abcd');
    await advance(30);
    await deliver('e');
    await advance(19);
    expect(batches).toEqual(['abc']);
    await advance(1);
    expect([batches, consumer.stats().handled]).toEqual([['abc', 'de'], 5]);
  });

  it.each([
    ['activemq', { onFailure: 'discard' }, ['ACK c']],
    ['artemis', { ack: 'client' }, ['ACK c']],
    ['rabbitmq', { ack: 'client' }, ['ACK a', 'ACK b', 'ACK c']],
    ['activemq', {}, ['ACK a', 'ACK b', 'ACK c']],
  ])('acknowledges on %s with %j as %j', async (as, options, frames) => {
    const { broker, deliver } = await batching(options, (messages) => messages.splice(0), as);
    await deliver('abc');
    expect(await broker.heard()).toEqual(frames);
  });

  it('retries the whole batch, and then dead-letters all of it with one error', async () => {
    const { broker, client, deliver, batches, advance } = await batching(
      { retries: 1, onFailure: { deadLetter: '/queue/dead' } },
      fail,
    );
    await deliver('abc');
    await advance(100);
    expect([
      batches,
      (await broker.heard()).slice(0, 3),
      broker.last('ACK').headers.id,
      client.errors.items.length,
    ]).toEqual([['abc', 'abc'], ['SEND a', 'SEND b', 'SEND c'], 'c', 1]);
  });

  it.each([
    ['the prefetch window', { prefetch: 2 }, undefined],
    ['the buffer', {}, { inbound: 500 }],
  ])('hands over a batch that %s keeps from filling', async (_, options, buffers) => {
    const { broker, client } = await scriptedClient({ as: 'activemq', buffers });
    const sizes = [];
    await client.consumeBatch(QUEUE, ({ length }) => sizes.push(length), {
      wait: Number.POSITIVE_INFINITY,
      ...options,
    });
    for (const body of 'ab') await broker.deliver(body);
    expect(sizes).toEqual([2]);
  });

  it('acknowledges in transactions while batches run side by side', async () => {
    const { client, broker } = await simulatedClient();
    await Promise.all(range(20).map(() => client.publish(QUEUE, 'x')));
    const handler = (messages) => client.transaction((tx) => messages.map((message) => tx.ack(message)));
    await client.consumeBatch(QUEUE, handler, { size: 5, concurrency: 2, onFailure: 'discard' });
    await settle(20);
    expect([broker.depth(QUEUE), client.errors.items]).toEqual([0, []]);
  });

  it('holds a failed batch, and still acknowledges the next', async () => {
    const { broker, deliver, consumer } = await batching(
      {},
      (messages) => messages[0].text() === 'a' && fail(),
    );
    await deliver('abcdef');
    expect([await broker.heard(), consumer.stats().held]).toEqual([['ACK d', 'ACK e', 'ACK f'], 3]);
  });

  it('asks for a window of two batches, and leaves a partial one to the broker when it closes', async () => {
    const { broker, client, deliver, batches } = await batching({ size: 500 });
    await deliver('a');
    expect([await watch(client.close())(), batches, broker.clock.timeouts.size]).toEqual([
      ['resolved'],
      [],
      0,
    ]);
    expect(broker.last('SUBSCRIBE').headers['activemq.prefetchSize']).toBe('1000');
  });
});

it('keeps retries back while a consumer is paused', async () => {
  const { client, advance } = await simulatedClient();
  let calls = 0;
  const consumer = await client.consume(QUEUE, () => ++calls === 1 && fail(consumer.pause()), { retries: 1 });
  await client.publish(QUEUE, 'x');
  await advance(1000);
  expect(calls).toBe(1);
  consumer.resume();
  await settle();
  expect([calls, consumer.stats().handled]).toEqual([2, 1]);
});

it('acknowledges the batches after one whose dead letter was refused', async () => {
  const { broker, client } = await scriptedClient({ as: 'activemq' });
  broker.refuse('SEND');
  const options = { size: 1, onFailure: { deadLetter: '/queue/dead' } };
  const consumer = await client.consumeBatch('/queue/a', ([message]) => message.json(), options);
  for (const body of ['bad', '1']) await broker.deliver(body);
  expect([await broker.heard(), consumer.stats().held]).toEqual([['SEND bad', 'ACK 1'], 1]);
});

it.each([
  ['rabbitmq', { 'prefetch-count': 1 }, 'stalled'],
  ['activemq', { 'activemq.prefetchSize': '1' }, 'stalled'],
  ['artemis', { 'consumer-window-size': 0 }, 'stalled'],
  ['rabbitmq', { 'prefetch-count': 0 }, 'active'],
  ['artemis', { 'consumer-window-size': -1 }, 'active'],
  ['artemis', { 'consumer-window-size': 4096 }, 'active'],
])('on %s judges a held message by the window that %j sets', async (as, headers, state) => {
  const { broker, client } = await scriptedClient({ as });
  const prefetch = state === 'active' ? 1 : undefined;
  const consumer = await client.consume(QUEUE, (message) => message.json(), { headers, prefetch });
  await broker.deliver('bad');
  expect(consumer.state).toBe(state);
});

it.each(['reject', 'discard', 'nack'])(
  'lets an invalid message fail alone in a batch that a transaction acknowledges, with "%s"',
  async (onFailure) => {
    const { client } = await simulatedClient();
    const schema = {
      '~standard': { validate: (value) => (value === 2 ? { issues: [{ message: 'bad' }] } : { value }) },
    };
    const stored = [];
    for (const n of range(5)) await client.publish(QUEUE, `${n}`);
    const handler = async (batch) => {
      await client.transaction((tx) => batch.map((message) => tx.ack(message)));
      stored.push(...batch.map(({ data }) => data));
    };
    await client.consumeBatch(QUEUE, handler, { schema, size: 5, onFailure });
    await settle(20);
    expect(stored).toEqual([0, 1, 3, 4]);
  },
);

it('frees the slot of a retry once its message is sure to come again', async () => {
  const { client, broker, advance } = await simulatedClient();
  let calls = 0;
  await client.publish(QUEUE, 'x');
  await client.consume(QUEUE, () => ++calls === 1 && fail(), {
    retries: 1,
    backoff: { initialDelay: 30_000 },
  });
  await settle();
  broker.dropConnections();
  await advance(100);
  expect(calls).toBe(2);
});
