import { describe, expect, it } from 'vitest';
import { settle, testClient } from '../../support/helpers.js';
import { scriptedBroker, watch } from '../../support/scripted-broker.js';

const AGAIN = { redelivered: 'true', 'reply-to': '/queue/out' };
const FRESH = { ...AGAIN, redelivered: 'false' };
const WAYS = {
  'a dead letter': [() => JSON.parse('{'), { onFailure: { deadLetter: '/queue/out' } }],
  'a reply': [(message) => message.reply(message.text()), {}],
};

/** Two destinations have been refused, each at the cost of a connection. `side` takes every connection after the third. */
async function afterTwoRefusals(handler, options, { as = 'rabbitmq', ...clientOptions } = {}) {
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
  const lift = main.on('SEND', ({ headers }) =>
    main.closeWithError('Full', { 'receipt-id': headers.receipt }),
  );
  for (const destination of ['/queue/out', '/queue/other']) {
    await client.publish(destination, 'no').catch(() => {});
    await main.advance(100);
  }
  lift();
  expect(await main.heard()).toEqual(['SEND no', 'SEND no']);
  const deliver = (...message) => main.deliver(...message).then(() => settle(20));
  return { main, side, client, consumer, deliver };
}

describe.each(Object.entries(WAYS))('%s, to a destination that was refused,', (_, way) => {
  const scene = (clientOptions) => afterTwoRefusals(...way, clientOptions);

  it('goes on a second connection, and its message is held if it is refused there', async () => {
    const { main, side, client, consumer, deliver } = await scene();
    side.on('SEND', () => side.closeWithError("NOT_FOUND - no queue 'out'"));
    await deliver('a', AGAIN);
    expect([await main.heard(), await side.heard()]).toEqual([[], ['SEND a']]);
    expect([client.state, consumer.stats().held]).toEqual(['connected', 1]);

    await main.advance(3_600_000);
    await deliver('b', FRESH);
    expect([await main.heard(), await side.heard()]).toEqual([[], ['SEND b']]);
  });

  it('shares that connection until it is idle, and leaves it after ten minutes without a failure', async () => {
    const { main, side, deliver } = await scene();
    await deliver('a', AGAIN);
    await deliver('b', FRESH);
    await main.advance(2000);
    expect(await side.heard()).toEqual(['SEND a', 'SEND b', 'DISCONNECT']);
    await main.advance(600_000);
    await deliver('c', FRESH);
    expect(await main.heard()).toEqual(['ACK a', 'ACK b', 'SEND c', 'ACK c']);
  });

  it('has that connection ended by a client that closes at once, which leaves no timer', async () => {
    const { main, side, client, deliver } = await scene();
    side.withhold('SEND');
    await deliver('a', AGAIN);
    await client.close({ signal: AbortSignal.abort() });
    expect([await side.heard(), main.clock.timeouts.size]).toEqual([['SEND a', 'DISCONNECT'], 0]);
  });

  it('goes on the first connection if there is no second', async () => {
    const { main, side, deliver } = await scene();
    side.on('CONNECT', side.cut);
    await deliver('a', AGAIN);
    expect(await main.heard()).toEqual(['SEND a', 'ACK a']);
  });

  it('goes there without the client id, which the broker allows only once', async () => {
    const { main, side, deliver } = await scene({ as: 'artemis', clientId: 'worker' });
    await deliver('a', AGAIN);
    expect([await main.heard(), await side.heard()]).toEqual([['ACK a'], ['SEND a']]);
    expect([main, side].map((broker) => broker.last('CONNECT').headers['client-id'])).toEqual([
      'worker',
      undefined,
    ]);
  });
});

describe.each([
  ['is cut', ({ main }) => main.drop()],
  ['is dropped by reconnect()', ({ client }) => client.reconnect()],
  ['is closed at once', ({ client }) => client.close({ signal: AbortSignal.abort() })],
])('if there is no second connection, and the first %s before the receipt,', (_, end) => {
  it.each([
    [{}, 'OUTCOME_UNKNOWN'],
    [{ confirm: true }, 'OUTCOME_UNKNOWN'],
    [{ confirm: false }, 'resolved'],
  ])('a publish with %j has the outcome of any other', async (options, expected) => {
    const scene = await afterTwoRefusals(() => {});
    const { main, side, client } = scene;
    side.on('CONNECT', side.cut);
    main.withhold('SEND');
    const outcome = watch(client.publish('/queue/out', 'a', options));
    await settle(20);
    expect(await main.heard()).toEqual(['SEND a']);
    await end(scene);
    expect(await outcome()).toEqual([expected]);
  });
});

describe('the second connection', () => {
  const scene = (options) => afterTwoRefusals(...WAYS['a reply'], options);

  it('takes no send past an unconfirmed one that had to stay on the first', async () => {
    const { main, side, client } = await scene();
    await client.publish('/queue/out', 'works');
    main.withhold('SEND');
    const headers = { 'reply-to': '/temp-queue/replies' };
    watch(client.publish('/queue/out', 'a', { confirm: false, headers }), client.publish('/queue/out', 'b'));
    expect([await main.heard(), await side.heard()]).toEqual([['SEND a', 'SEND b'], ['SEND works']]);
  });

  it('goes to the server of the first, though one before it in the list is back', async () => {
    const preferred = scriptedBroker({ as: 'rabbitmq' });
    const comeBack = preferred.on('CONNECT', preferred.cut);
    const { side, deliver } = await scene({ servers: [{ transport: preferred.transport }, {}] });
    comeBack();
    await deliver('a', AGAIN);
    expect([await preferred.heard(), await side.heard()]).toEqual([[], ['SEND a']]);
  });

  it('is not shared with the messages of a later connection, which may be to another broker', async () => {
    const { main, side, client, deliver } = await scene();
    await deliver('a', AGAIN);
    await main.restart();
    await side.deliver('b', FRESH);
    await settle(20);
    expect([client.state, side.frames('CONNECT').length]).toEqual(['connected', 3]);
  });

  it('does not count its refused logins against the client', async () => {
    const { main, side, client, deliver } = await scene();
    const lift = side.refuse('CONNECT', "Access refused for user 'guest'");
    for (const body of ['a', 'b', 'c']) await deliver(body, FRESH);
    expect(side.frames('CONNECT')).toHaveLength(3);
    lift();
    await main.restart();
    await settle(20);
    expect(client.state).toBe('connected');
  });

  it('is part of stats(), while it is open and after', async () => {
    const { main, side, client, deliver } = await scene();
    const sent = () => main.frames().length + side.frames().length;
    side.withhold('SEND');
    await deliver('a', AGAIN);
    expect(client.stats()).toMatchObject({ pendingReceipts: 1, framesSent: sent(), reconnects: 2 });
    expect(client.stats().outboxBytes).toBeGreaterThan(0);
    await side.confirm('SEND');
    await main.advance(2000);
    await settle(20);
    expect(client.stats()).toMatchObject({ pendingReceipts: 0, framesSent: sent(), outboxBytes: 0 });
  });

  it.each([
    [{ as: 'rabbitmq' }, '/queue/more', [], ['/amq/queue/more']],
    [{ as: 'rabbitmq', relay: true }, '/queue/more', ['/queue/more'], []],
    [{ as: 'activemq' }, '/queue/more', [], ['/queue/more']],
    [{ as: 'activemq' }, '/temp-queue/more', ['/temp-queue/more'], []],
  ])(
    'with %j takes a requeue to %s only under a name that means the same',
    async (way, queue, ...expected) => {
      const { main, side, client, deliver } = await scene(way);
      const subscription = await client.subscribe(queue);
      await deliver('b', FRESH);
      expect(await subscription.poll().requeue()).toBe(true);
      const destinations = (broker) => broker.frames('SEND b').map(({ headers }) => headers.destination);
      expect([destinations(main), destinations(side)]).toEqual(expected);
    },
  );

  it('takes nothing for a queue that the first has yet to declare', async () => {
    const { main, side, client, deliver } = await scene();
    const subscription = await client.subscribe('/queue/more');
    await deliver('b', FRESH);
    main.withhold('SUBSCRIBE');
    watch(client.subscribe('/queue/out'));
    await subscription.poll().reply('r');
    expect([await main.heard(), side.frames()]).toEqual([['SEND r'], []]);
  });
});

describe('on the second connection', () => {
  it.each(Object.entries(WAYS))('%s is sent again if the link ends under it', async (_, way) => {
    const { main, side, deliver } = await afterTwoRefusals(...way);
    const lift = side.on('SEND', side.cut);
    await deliver('a', AGAIN);
    lift();
    await main.advance(100);
    await settle(20);
    expect([await side.heard(), await main.heard()]).toEqual([['SEND a', 'SEND a'], ['ACK a']]);
  });

  async function request(options) {
    const scene = await afterTwoRefusals(...WAYS['a reply'], options);
    const subscription = await scene.client.subscribe('/queue/more');
    await scene.deliver('b', FRESH);
    return { ...scene, message: subscription.poll() };
  }

  it('a reply keeps its timeout and its signal while that connection opens', async () => {
    const { main, side, message } = await request();
    const stop = new AbortController();
    side.withhold('CONNECT');
    const outcomes = watch(message.reply('', { timeout: 300 }), message.reply('', { signal: stop.signal }));
    stop.abort(new Error('stopped'));
    await main.advance(300);
    expect(await outcomes()).toEqual(['TIMEOUT', 'stopped']);
  });

  it.each([
    [{ resend: false }, 'OUTCOME_UNKNOWN'],
    [{ confirm: false }, 'OUTCOME_UNKNOWN'],
  ])('a reply with %j is sent once', async (options, outcome) => {
    const { main, side, message } = await request();
    side.on('SEND', side.cut);
    const outcomes = watch(message.reply('r', options));
    await settle(20);
    await main.advance(100);
    expect([await outcomes(), await side.heard()]).toEqual([[outcome], ['SEND r']]);
  });

  it('a reply that falls back to the first connection keeps its options and the rest of its timeout', async () => {
    const { main, side, message } = await request();
    side.withhold('CONNECT');
    main.withhold('SEND');
    const outcomes = watch(message.reply('r', { timeout: 300, priority: 7 }));
    await main.advance(200);
    await side.drop();
    await main.advance(100);
    expect([main.last('SEND r').headers.priority, await outcomes()]).toEqual(['7', ['OUTCOME_UNKNOWN']]);
  });

  it('a reply goes to the first connection if the second ends under it and does not come back', async () => {
    const { main, side, message } = await request();
    side.withhold('SEND');
    const outcomes = watch(message.reply('r'));
    await settle(20);
    side.on('CONNECT', side.cut);
    await side.drop();
    await main.advance(100);
    await settle(20);
    expect([await main.heard(), await outcomes()]).toEqual([['SEND r'], ['resolved']]);
  });

  it('a reply goes on after an ERROR that the connection survives', async () => {
    const { side, message } = await request({ as: 'activemq' });
    await message.reply('first');
    side.withhold('ABORT');
    await side.error('Something else');
    const outcomes = watch(message.reply('r'));
    await side.confirm('ABORT');
    expect(await outcomes()).toEqual(['resolved']);
  });

  it('a closing client waits for a reply', async () => {
    const { side, client, message } = await request();
    side.withhold('SEND');
    const outcomes = watch(message.reply('r'), client.close());
    await settle(20);
    expect(await outcomes()).toEqual(['pending', 'pending']);
    await side.confirm('SEND');
    await settle(20);
    expect(await outcomes()).toEqual(['resolved', 'resolved']);
  });
});
