import { describe, expect, it } from 'vitest';
import { gate, settle } from '../support/helpers.js';
import { scriptedClient, watch } from '../support/scripted-broker.js';
import { simulatedClient } from '../support/simulation.js';

const QUEUE = '/queue/a';
const fill = (client, bodies) => Promise.all(bodies.map((body) => client.publish(QUEUE, `${body}`)));

describe('closing', () => {
  it.each(['DISCONNECT', 'UNSUBSCRIBE'])(
    'stops dispatch, and sends %s only after handlers, acks and receipts',
    async (last) => {
      const { broker, client, commands } = await simulatedClient();
      const handler = gate();
      await fill(client, ['a', 'b']);
      const consumer = await client.consume(QUEUE, () => handler.opened);
      const release = broker.holdReceipts();
      const pending = client.publish('/queue/b', 'x');
      await settle();
      const closed = (last === 'DISCONNECT' ? client : consumer)[Symbol.asyncDispose]();
      await settle();
      handler.open();
      await settle();
      expect(commands().slice(-2)).toEqual(['SEND', 'ACK']);
      release();
      await Promise.all([pending, closed]);
      expect([commands().slice(-2), broker.depth(QUEUE)]).toEqual([['ACK', last], 1]);
    },
  );

  it.each([
    ['close() with no time', (client) => client.close({ timeout: 0 })],
    ['close() with an aborted signal', (client) => client.close({ signal: AbortSignal.abort() })],
    ['reconnect()', (client) => client.reconnect()],
  ])('asks for no receipt of DISCONNECT in %s, since it would not stay to read it', async (_call, leave) => {
    const { broker, client } = await simulatedClient();
    await leave(client);
    await settle();
    expect(broker.received.find(({ command }) => command === 'DISCONNECT').headers).toEqual({});
  });

  it.each([
    [
      'a handler that never ends',
      ({ client }) => fill(client, ['a']).then(() => client.consume(QUEUE, () => gate().opened)),
    ],
    ['a silent broker', ({ broker }) => broker.goSilent()],
    ['a wait between attempts', ({ broker }) => broker.dropConnections()],
    [
      'an attempt that hangs',
      ({ broker, advance }) => Promise.all([broker.goSilent(), broker.dropConnections(), advance(100)]),
    ],
  ])('always finishes, with %s', async (_state, prepare) => {
    const run = await simulatedClient();
    await prepare(run);
    await settle();
    const closed = Promise.all([run.client.close({ timeout: 1000 }), run.client.close()]);
    await run.advance(1000);
    await run.advance(1000);
    await closed;
    expect([run.client.state, run.broker.connections]).toEqual(['closed', 0]);
  });
});

it('hurries a close that is under way when it is closed again with a timeout of 0', async () => {
  const { broker, client } = await scriptedClient();
  broker.withhold('SEND');
  const outcomes = watch(client.publish('/queue/a', 'a'), client.close());
  await client.close({ timeout: 0 });
  expect(await outcomes()).toEqual(['OUTCOME_UNKNOWN', 'resolved']);
});

describe.each(['discard', 'reject'])(
  'with onFailure "%s", a handler that close() interrupts',
  (onFailure) => {
    it.each([
      ['request()', (client) => client.request('/queue/slow', 'x')],
      ['ready()', (client, closing) => closing.then(() => client.ready())],
      [
        'a wrapped call',
        (client, closing) =>
          closing
            .then(() => client.subscribe('/queue/b'))
            .catch((cause) => Promise.reject(new Error('mine', { cause }))),
      ],
    ])('in %s leaves its message with the broker', async (_, call) => {
      const { broker, client, advance } = await simulatedClient();
      const closing = gate();
      await fill(client, ['healthy']);
      await client.consume(QUEUE, () => call(client, closing.opened), { onFailure });
      await settle();
      closing.open(watch(client.close({ timeout: 300 })));
      await advance(300);
      expect([client.state, broker.depth(QUEUE)]).toEqual(['closed', 1]);
    });
  },
);

it('discards no message that had a retry left, where the broker may deliver it again', async () => {
  const { broker, client } = await scriptedClient();
  await client.consume(QUEUE, (message) => message.json(), { retries: 1, onFailure: 'discard' });
  await broker.deliver('a');
  await client.close();
  expect(broker.frames('ACK')).toEqual([]);
});

it('waits for the handler of a consumer that the broker has ended, and starts no other', async () => {
  const { broker, client } = await scriptedClient({ as: 'rabbitmq' });
  const [work, seen] = [gate(), []];
  const consumer = await client.consume('/topic/a', (message) => seen.push(message.text()) && work.opened);
  for (const body of 'ab') await broker.deliver(body);
  await Promise.all([broker.error('Server cancelled subscription', { subscription: '1' }), consumer.closed]);
  const closed = watch(client.close());
  expect(await closed()).toEqual(['pending']);
  work.open();
  expect([await closed(), seen]).toEqual([['resolved'], ['a']]);
});

it.each(['consumer', 'client'])(
  'does not make a closing %s wait for the sends of an open transaction',
  async (which) => {
    const { client } = await scriptedClient({ as: 'rabbitmq' });
    const consumer = await client.consume(QUEUE, () => {});
    await (await client.begin()).publish('/queue/out', 'x');
    const closed = watch({ consumer, client }[which].close());
    await settle(20);
    expect(await closed()).toEqual(['resolved']);
  },
);
