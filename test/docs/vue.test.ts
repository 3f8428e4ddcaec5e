import { mkdirSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { expect, it } from 'vitest';
import { effectScope, isProxy, nextTick, reactive, ref } from 'vue';
import { collector, settle } from '../support/helpers.js';
import { codeIn } from '../support/manual.js';
import { simulatedClient } from '../support/simulation.js';

it.each([
  ['ref()', (value) => ref(value).value],
  ['reactive()', (value) => reactive({ value }).value],
])('has a client, a consumer, a transaction, a message and an error that work inside %s', async (_, keep) => {
  const { broker, client: plain } = await simulatedClient();
  const client = keep(plain);
  const subscription = keep(await client.subscribe('/queue/a'));
  for (const n of [1, 2])
    await client.publish('/queue/a', keep({ n }), keep({ headers: { 'reply-to': '/queue/r' } }));
  const [first, second] = [keep(await subscription.receive()), keep(await subscription.receive())];
  await first.reply('pong');
  first.mine = true;
  expect([isProxy(client), first.destination, first.json(), first.ack(), first.mine]).toEqual([
    true,
    '/queue/a',
    { n: 1 },
    true,
    true,
  ]);
  const tx = keep(await client.begin());
  tx.ack(second);
  await tx.commit();

  const schema = { '~standard': { validate: () => ({ issues: [{ message: 'bad' }] }) } };
  const error = keep(
    await (await client.subscribe('/queue/r', { schema })).receive().catch((thrown) => thrown),
  );
  expect([error.code, error.received.text(), error.received.ack()]).toEqual([
    'INVALID_MESSAGE',
    'pong',
    true,
  ]);
  const consumer = keep(await client.consume('/queue/b', () => {}));
  await Promise.all([consumer.close(), subscription.close(), client.close()]);
  expect([consumer.state, client.state, broker.depth('/queue/a')]).toEqual(['closed', 'closed', 0]);
});

it('has a composable that follows its destination, tells of a refusal, and leaves with its component', async () => {
  mkdirSync('.history', { recursive: true });
  writeFileSync('.history/composable.ts', codeIn('docs/vue.md', 'ts')[0]);
  const { useSubscription } = await import(resolve('.history/composable.ts'));
  const refuse = ({ headers }) => (headers.destination === '/topic/secret' ? 'Denied' : undefined);
  const { client, commands, advance } = await simulatedClient({}, { refuse });
  const [room, heard, component] = [ref('/topic/a'), collector(), effectScope()];
  const { error } = component.run(() =>
    useSubscription(client, room, (message) => heard.push(message.text())),
  );
  for (const next of ['/topic/b', '/topic/secret']) {
    for (const topic of ['/topic/a', '/topic/b']) await client.publish(topic, topic);
    await settle();
    room.value = next;
    await nextTick();
    await advance(100);
  }
  expect([heard.items, error.value.code]).toEqual([['/topic/a', '/topic/b'], 'BROKER_ERROR']);
  room.value = '/topic/c';
  await advance(100);
  component.stop();
  await settle();
  expect(commands().slice(-2)).toEqual(['SUBSCRIBE', 'UNSUBSCRIBE']);
});
