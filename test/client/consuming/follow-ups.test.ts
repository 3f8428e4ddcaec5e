import { describe, expect, it } from 'vitest';
import { settle, testClient } from '../../support/helpers.js';
import { scriptedBroker } from '../../support/scripted-broker.js';

const AGAIN = { redelivered: 'true', 'reply-to': '/queue/out' };
const FRESH = { ...AGAIN, redelivered: 'false' };
const WAYS = {
  'a dead letter': [() => JSON.parse('{'), { onFailure: { deadLetter: '/queue/out' } }],
  'a reply': [(message) => message.reply(message.text()), {}],
};

describe.each(Object.entries(WAYS))('%s that has cost two connections', (_, [handler, options]) => {
  /** `side` takes every connection after the third. */
  async function scene({ as = 'rabbitmq', ...clientOptions } = {}) {
    const [main, side] = [scriptedBroker({ as }), scriptedBroker({ as })];
    let dials = 0;
    const client = await testClient({
      transport: (dial) => (++dials <= 3 ? main : side).transport(dial),
      clock: main.clock,
      heartbeat: { send: 0, receive: 0 },
      reconnect: { jitter: 0, factor: 1 },
      ...clientOptions,
    });
    const consumer = await client.consume('/queue/in', handler, { ...options, concurrency: 2 });
    const lift = main.on('SEND', main.cut);
    for (const headers of [FRESH, AGAIN]) {
      await main.deliver('a', headers);
      await main.advance(100);
    }
    lift();
    expect(await main.heard()).toEqual(['SEND a', 'SEND a']);
    return { main, side, client, consumer };
  }

  it('goes on a second connection, and its message is held if that ends too', async () => {
    const { main, side, client, consumer } = await scene();
    side.on('SEND', side.cut);
    await main.deliver('a', AGAIN);
    await settle(20);
    expect([await main.heard(), await side.heard()]).toEqual([[], ['SEND a']]);
    expect([client.state, consumer.stats().held]).toEqual(['connected', 1]);
  });

  it('goes on the first connection again once that of a new message has been confirmed', async () => {
    const { main, side } = await scene();
    for (const [body, headers] of Object.entries({ a: AGAIN, b: FRESH, c: FRESH })) {
      await main.deliver(body, headers);
      await settle(20);
    }
    expect(await side.heard()).toEqual(['SEND a', 'DISCONNECT', 'SEND b', 'DISCONNECT']);
    expect(await main.heard()).toEqual(['ACK a', 'ACK b', 'SEND c', 'ACK c']);
  });

  it('shares the second connection with others, and a closing client ends it', async () => {
    const { main, side, client } = await scene();
    side.withhold('SEND');
    for (const body of ['a', 'b']) await main.deliver(body, AGAIN);
    await client.close({ signal: AbortSignal.abort() });
    expect([await side.heard(), side.frames('CONNECT').length]).toEqual([
      ['SEND a', 'SEND b', 'DISCONNECT'],
      1,
    ]);
  });

  it('goes on the first connection if there is no second', async () => {
    const { main, side } = await scene();
    side.on('CONNECT', side.cut);
    await main.deliver('a', AGAIN);
    await settle(20);
    expect(await main.heard()).toEqual(['SEND a', 'ACK a']);
  });

  it('asks for no second connection where the broker would refuse its client id', async () => {
    const { main, side } = await scene({ as: 'artemis', clientId: 'worker' });
    await main.deliver('a', AGAIN);
    expect([await main.heard(), side.frames()]).toEqual([['SEND a', 'ACK a'], []]);
  });
});
