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
