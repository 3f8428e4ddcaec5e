import { frames } from 'stomp-actors/protocol';
import { afterAll, beforeAll, expect, it } from 'vitest';
import { behaviourSuite } from '../support/behaviour-suite.js';
import { collector, testClient, unique } from '../support/helpers.js';
import { startArtemis } from './servers/artemis.js';
import { GUEST, jmsTypesTest, restartTest } from './suites.js';

let artemis;
beforeAll(async () => {
  artemis = await startArtemis();
});
afterAll(() => artemis?.stop());

behaviourSuite({ title: 'over TCP', broker: 'artemis', url: () => artemis.url });
behaviourSuite({ title: 'over WebSocket', broker: 'artemis', url: () => artemis.wsUrl });
// The stock acceptor keeps the prefix as part of the address.
jmsTypesTest(
  () => artemis,
  (queue) => queue,
);
restartTest(() => artemis);

it('routes a name without a prefix as a topic', async () => {
  const address = unique('');
  const client = await testClient({ url: artemis.url, ...GUEST });
  await client.publish(address, 'unheard');
  const subscription = await client.subscribe(address);
  await client.publish(address, 'heard');
  expect((await subscription.receive()).text()).toBe('heard');
});

it('would lose a message to a NACK, or to an ACK in a transaction that aborts', async () => {
  const queue = unique();
  const client = await testClient({ url: artemis.url, ...GUEST });
  const subscription = await client.subscribe(queue);
  for (const body of ['nacked', 'acked', 'left']) await client.publish(queue, body);
  await client.send(frames.nack(await subscription.receive(), '1.2'));
  await client.send(frames.begin('t'));
  await client.send(frames.ack(await subscription.receive(), '1.2', { transaction: 't' }));
  await client.send(frames.abort('t'));
  await subscription.close();
  expect((await (await client.subscribe(queue)).receive()).text()).toBe('left');
});

it('outlives the 60 s that Artemis allows a connection without heart-beats', {
  timeout: 120_000,
}, async () => {
  const client = await testClient({ url: artemis.url, ...GUEST, versions: ['1.0'], reconnect: false });
  const events = collector();
  for (const type of ['heartbeat', 'disconnect']) client.on(type, events.push);
  await events.until((all) => all.length === 4 || client.state !== 'connected');
  expect(client.state).toBe('connected');
});
