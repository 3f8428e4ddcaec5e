import { runInNewContext } from 'node:vm';
import { describe, expect, it } from 'vitest';
import { testBroker, testClient, text } from '../support/helpers.js';

const [IN, _DEAD] = ['/queue/in', '/queue/dead'];

async function start(...bodies) {
  const broker = await testBroker();
  const client = await testClient({ transport: broker.transport });
  for (const body of bodies) await client.publish(IN, body);
  const sent = () =>
    broker.received
      .filter(({ command }) => command === 'SEND')
      .map(({ headers, body }) => [headers['content-type'], text(body)]);
  return { broker, client, sent };
}

describe('a value as the body', () => {
  it('goes as JSON from a publish, a transaction, a request and a reply', async () => {
    const { client, sent } = await start(
      [1, 'é'],
      Object.create(null),
      runInNewContext('({ other: "realm" })'),
    );
    await client.transaction((tx) => tx.publish(IN, { in: 'tx' }));
    await client.consume('/queue/rpc', (request) => request.reply({ twice: request.json().n * 2 }));
    await client.request('/queue/rpc', { n: 2 });
    expect(sent()).toEqual(
      ['[1,"é"]', '{}', '{"other":"realm"}', '{"in":"tx"}', '{"n":2}', '{"twice":4}'].map((json) => [
        'application/json',
        json,
      ]),
    );
  });

  it('keeps a content type of the caller, but not that of a message whose headers are passed on', async () => {
    const { client, sent } = await start();
    await client.publish(IN, {}, { contentType: 'application/a+json' });
    await client.publish(IN, {}, { headers: { 'content-type': 'application/b+json' } });
    await client.publish(
      IN,
      {},
      { headers: { 'content-type': 'text/xml', 'message-id': '1', subscription: '1' } },
    );
    expect(sent().map(([type]) => type)).toEqual([
      'application/a+json',
      'application/b+json',
      'application/json',
    ]);
  });

  it('is sent as it was at the call, even after a wait for the connection', async () => {
    const { broker, client, sent } = await start();
    const value = { n: 1 };
    client.reconnect();
    const published = client.publish(IN, value);
    value.n = 2;
    await published;
    expect([sent()[0][1], broker.depth(IN)]).toEqual(['{"n":1}', 1]);
  });

  it.each([
    [
      'its fields',
      new (class Order {
        id = 1;
      })(),
    ],
    [
      'its toJSON()',
      new (class Entity {
        #id = 1;
        toJSON() {
          return { id: this.#id };
        }
      })(),
    ],
  ])('may be an instance of a class, and goes as %s from every call', async (_, order) => {
    const { client, sent } = await start();
    await client.consume('/queue/ask', (request) => request.reply(order));
    await client.publish(IN, order);
    await client.transaction((tx) => tx.publish(IN, order));
    await client.request('/queue/ask', order);
    expect(sent().map(([, body]) => body)).toEqual(Array(4).fill('{"id":1}'));
  });

  it('is refused if it is a received message, and not its body', async () => {
    const { client } = await start();
    await client.publish(IN, 'x');
    const message = await (await client.subscribe(IN)).receive();
    await expect(client.publish(IN, message)).rejects.toMatchObject({ code: 'INVALID_FRAME' });
  });

  const circle = {};
  circle.self = circle;
  it.each([
    [new Map([[1, 2]]), 'Map'],
    [new Set(), 'Set'],
    [new Blob(['a']), 'Blob'],
    [Promise.resolve(), 'Promise'],
    [new Date(), 'Date'],
    [new Error(), 'Error'],
    [new (class Order {})(), 'Order'],
    [
      new (class Hidden {
        #id = 1;
        get id() {
          return this.#id;
        }
      })(),
      'Hidden',
    ],
    [
      new (class Unset {
        note;
        save = () => {};
      })(),
      'Unset',
    ],
    [
      new (class Late {
        async toJSON() {}
      })(),
      'Late',
    ],
    [() => {}, 'Function'],
    [{ async *[Symbol.asyncIterator]() {} }, 'iterator'],
    [null, 'null'],
    [1, 'Number'],
    [circle, 'circular'],
    [{ n: 1n }, 'BigInt'],
    [{ toJSON() {} }, 'toJSON'],
  ])('is refused if JSON would not carry it (%#)', async (value, word) => {
    const { client, sent } = await start();
    await expect(client.publish(IN, value)).rejects.toMatchObject({
      code: 'INVALID_FRAME',
      message: expect.stringContaining(word),
    });
    expect(sent()).toEqual([]);
  });
});
