import * as v from 'valibot';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { code, collector, gate, settle, testBroker, testClient } from '../../support/helpers.js';

const [IN, DEAD] = ['/queue/in', '/queue/dead'];

async function start(...bodies) {
  const broker = await testBroker();
  const client = await testClient({ transport: broker.transport });
  for (const body of bodies) await client.publish(IN, body);
  return { broker, client };
}

const zodOrder = z.object({ id: z.number(), tags: z.array(z.string()).default([]) });

describe.each([
  ['Zod', zodOrder],
  ['Valibot', v.object({ id: v.number(), tags: v.optional(v.array(v.string()), []) })],
  ['async Zod', zodOrder.refine(() => settle(1).then(() => true))],
  ['async Valibot', v.objectAsync({ id: v.number(), tags: v.optional(v.array(v.string()), []) })],
])('a schema from %s', (_name, schema) => {
  const BODIES = [{ id: 1 }, { id: 'x', tags: ['a', 5] }, 'not JSON', { id: 2 }];
  const VALID = [
    { id: 1, tags: [] },
    { id: 2, tags: [] },
  ];
  const FAILING = { schema, retries: 5, backoff: { initialDelay: 60_000 }, onFailure: { deadLetter: DEAD } };

  it('gives a handler the data, and sends the rest to onFailure without retries', async () => {
    const { broker, client } = await start(...BODIES);
    const seen = collector();
    await client.consume(IN, ({ data }) => seen.push(data), FAILING);
    expect(await seen.count(2)).toEqual(VALID);
    expect(client.errors.items).toMatchObject([
      { code: 'INVALID_MESSAGE', message: expect.stringMatching(/: id \(.*, tags\.1 \(/) },
      { code: 'INVALID_MESSAGE', message: 'A message from "/queue/in" is not JSON' },
    ]);
    await client.close();
    expect([broker.depth(IN), broker.depth(DEAD)]).toEqual([0, 2]);
  });

  it.each([
    [FAILING.onFailure, 0, 2],
    ['hold', 2, 0],
  ])('takes only the invalid ones out of a batch (%o)', async (onFailure, left, dead) => {
    const { broker, client } = await start(...BODIES);
    const seen = collector();
    const consumer = await client.consumeBatch(IN, (all) => seen.push(all.map(({ data }) => data)), {
      ...FAILING,
      onFailure,
      size: 4,
    });
    expect(await seen.count(1)).toEqual([VALID]);
    await client.close();
    expect([broker.depth(IN), broker.depth(DEAD), consumer.stats()]).toMatchObject([
      left,
      dead,
      { handled: 2, failed: 2 },
    ]);
  });

  it('fails the taking of an invalid message, which a later cumulative ack leaves alone', async () => {
    const { broker, client } = await start(...BODIES);
    const orders = await client.subscribe(IN, { schema, ack: 'client' });
    expect((await orders.receive()).data).toEqual(VALID[0]);
    const error = await orders.receive().catch((thrown) => thrown);
    expect([error.code, error.received.ack()]).toEqual(['INVALID_MESSAGE', true]);
    await expect(orders[Symbol.asyncIterator]().next()).rejects.toMatchObject(code('INVALID_MESSAGE'));
    let last;
    while (!(last = orders.poll())) await settle(1);
    expect([last.data, last.ack()]).toEqual([VALID[1], true]);
    await client.close();
    expect((await (await (await testClient({ url: broker.url })).subscribe(IN)).receive()).text()).toBe(
      'not JSON',
    );
  });

  it('checks a reply, and a handler that gets an invalid one is retried', async () => {
    const { client } = await start({});
    const answers = [{}, { id: 1 }];
    const seen = collector();
    await client.consume('/queue/rpc', (request) => request.reply(answers.shift()));
    await client.consume(
      IN,
      async () => seen.push((await client.request('/queue/rpc', '', { schema })).data),
      { retries: 1, backoff: { initialDelay: 1 } },
    );
    expect(await seen.count(1)).toEqual([VALID[0]]);
  });
});

it('refuses a schema that is not a Standard Schema', async () => {
  const { client } = await start();
  await expect(client.consume(IN, () => {}, { schema: { type: 'object' } })).rejects.toMatchObject(
    code('INVALID_OPTION'),
  );
});

it('takes a schema that throws as a refusal of that message alone', async () => {
  const { client } = await start(['http://a/'], ['no URL'], ['http://b/']);
  const [schema, seen] = [z.array(z.string().transform((text) => new URL(text).host)), collector()];
  await client.consumeBatch(IN, (all) => seen.push(all.flatMap(({ data }) => data)), { schema, size: 3 });
  expect([await seen.count(1), client.errors.items[0].received.text()]).toEqual([[['a', 'b']], '["no URL"]']);
});

it('ends the wait for an async schema by a timeout or a close, and keeps the message for the next reader', async () => {
  const { client } = await start([1], [2]);
  let checked = gate();
  const schema = z.any().refine(() => checked.opened);
  const numbers = await client.subscribe(IN, { schema });
  await client.consume('/queue/rpc', (request) => request.reply({}));
  await expect(numbers.receive({ timeout: 20 })).rejects.toMatchObject(code('TIMEOUT'));
  await expect(client.request('/queue/rpc', '', { schema, timeout: 20 })).rejects.toMatchObject(
    code('TIMEOUT'),
  );
  checked.open(true);
  expect((await numbers.receive()).data).toEqual([1]);
  checked = gate();
  await Promise.all([expect(numbers.receive()).rejects.toMatchObject(code('CLOSED')), numbers.close()]);
});
