import { describe, expect, it } from 'vitest';
import { code, range, settle, testClient, text } from '../../support/helpers.js';
import { refusingBroker as scene } from '../../support/refusing-broker.js';
import { scriptedClient, watch } from '../../support/scripted-broker.js';

const inequivalent = (name, current) =>
  `AMQP error: PRECONDITION_FAILED - inequivalent arg '${name}' for queue 'out' in vhost '/': received none but current is ${current}`;

describe('a destination that the broker has refused', () => {
  it.each([
    [{}, {}],
    [{ resend: true }, {}],
    [{}, { clientId: 'me' }],
  ])('costs the consumers one connection, given %j and %j', async (options, clientOptions) => {
    const { outcomes, publish, lost, onFirst } = await scene(clientOptions);
    for (const _ of range(10)) expect(await outcomes(publish('bad', 'x', options))).toEqual(['BROKER_ERROR']);
    expect([await outcomes(publish('good', 'fine')), onFirst('fine'), lost()]).toEqual([
      ['resolved'],
      true,
      1,
    ]);
  });

  it('costs them two if its sends ask for no confirm, and those then fail', async () => {
    const { outcomes, publish, lost } = await scene();
    const results = [];
    for (const _ of range(6)) results.push(...(await outcomes(publish('bad', 'x', { confirm: false }))));
    expect([results, lost()]).toEqual([['resolved', ...Array(5).fill('BROKER_ERROR')], 2]);
  });

  it('costs them two if each send is given up before its refusal comes', async () => {
    const { client, outcomes, publish, lost } = await scene();
    client.on('error', () => {});
    for (const _ of range(6)) {
      const caller = new AbortController();
      await outcomes(publish('bad', 'x', { signal: caller.signal }), Promise.resolve(caller.abort()));
    }
    expect(lost()).toBe(2);
  });

  it('keeps its order when it moves, and when it comes back', async () => {
    const { broker, outcomes, publish, rule, advance, onFirst } = await scene();
    let refusals = 0;
    rule.refuses = ({ body }) => (text(body) === 'no' && ++refusals ? 'Full' : undefined);
    await outcomes(...['no', '1', '2'].map((body) => publish('a', body, { resend: true })));
    await outcomes(publish('a', '3', { confirm: false }), publish('a', '4'));
    await advance(600_000);
    await outcomes(publish('a', '5'));
    const bodies = broker.received.flatMap(({ command, body }) => (command === 'SEND' ? text(body) : []));
    expect([bodies, refusals, ['4', '5'].map(onFirst)]).toEqual([
      ['no', '1', '2', '3', '4', '5'],
      1,
      [false, true],
    ]);
  });

  it('comes back after ten minutes however busy it is, and keeps its order', async () => {
    const { broker, rule, outcomes, publish, advance, onFirst } = await scene();
    await outcomes(publish('bad'));
    rule.refuses = () => undefined;
    await outcomes(publish('bad', '0'));
    await advance(599_000);
    const release = broker.holdReceipts();
    const sent = [publish('bad', '1')];
    await advance(2000);
    sent.push(publish('bad', '2'));
    await settle(20);
    expect(broker.depth('/queue/bad')).toBe(2);
    release();
    expect([await outcomes(...sent), ['1', '2'].map(onFirst)]).toEqual([
      ['resolved', 'resolved'],
      [false, true],
    ]);
  });

  it('is logged once when it moves, is blocked and is back', async () => {
    const lines = [];
    const write = ({ destination }, message) =>
      lines.push(destination ? `${destination}: ${message}` : message);
    const logger = { debug() {}, info: write, warn: write, error: write };
    const { client, rule, outcomes, publish, advance } = await scene({ logger });
    for (const _ of range(10)) await outcomes(publish('bad'));
    for (const _ of range(10)) await outcomes(client.transaction((tx) => tx.publish('/queue/bad', '')));
    rule.refuses = () => undefined;
    for (const _ of range(2)) await outcomes(publish('bad')).then(() => advance(600_000));
    expect(lines.filter((line) => line === 'disconnected')).toHaveLength(3);
    expect(lines.filter((line) => line.startsWith('/queue/bad'))).toEqual([
      '/queue/bad: destination moves to a second connection',
      '/queue/bad: destination is blocked',
      '/queue/bad: destination is back on the first connection',
    ]);
  });

  it('keeps its order with sends that cannot move', async () => {
    const { broker, rule, outcomes, publish } = await scene();
    await outcomes(publish('bad'));
    rule.refuses = () => undefined;
    const stays = { headers: { 'reply-to': '/temp-queue/r' } };
    await outcomes(...range(6).map((n) => publish('bad', `${n}`, n % 3 === 1 ? stays : {})));
    const bodies = broker.received.filter(({ command }) => command === 'SEND').map(({ body }) => text(body));
    expect(bodies.join('')).toBe('x012345');
  });

  it('does not keep another destination waiting behind its backlog', async () => {
    const { outcomes, publish } = await scene();
    for (const to of ['bad1', 'bad2']) await outcomes(publish(to));
    watch(...range(100).map((n) => publish(`bad${1 + (n % 2)}`, 'x', { resend: true })));
    const healthy = watch(publish('new'));
    await outcomes(...range(4).map(settle));
    expect(await healthy()).toEqual(['resolved']);
  });

  it('takes new destinations with it once there are two, until each has had a confirm', async () => {
    const { outcomes, publish, lost, onFirst } = await scene();
    await publish('known');
    for (const n of range(2)) await outcomes(publish(`bad${n}`));
    const mixed = [publish('bad2'), publish('new', 'a'), publish('bad3'), publish('known', 'b')];
    expect(await outcomes(...mixed)).toEqual(['BROKER_ERROR', 'resolved', 'BROKER_ERROR', 'resolved']);
    await outcomes(publish('new', 'c'));
    expect([['a', 'b', 'c'].map(onFirst), lost()]).toEqual([[false, true, true], 2]);
  });

  it('takes requests too, whose replies still come on the first connection', async () => {
    const { client, broker, outcomes, rule, lost } = await scene();
    const ask = () => client.request('/queue/bad', 'ping');
    for (const _ of range(4)) expect(await outcomes(ask())).toEqual(['BROKER_ERROR']);
    rule.refuses = () => undefined;
    await (await testClient({ transport: broker.transport })).consume('/queue/bad', (request) =>
      request.reply(''),
    );
    expect([await outcomes(ask()), lost()]).toEqual([['resolved'], 1]);
  });
});

describe.each([
  [
    'in a transaction',
    {},
    (client, to) => client.transaction((tx) => Promise.all([tx.publish(to, 'x'), tx.publish(to, 'y')])),
  ],
  [
    'with a temporary reply-to',
    {},
    (client, to) => client.publish(to, 'x', { headers: { 'reply-to': '/temp-queue/r' } }),
  ],
])('a refused send %s', (_, options, send) => {
  async function blocked({ nearLimit = false } = {}) {
    const all = await scene(options);
    if (nearLimit) await all.nearLimit();
    const attempt = async (to = '/queue/bad') => (await all.outcomes(send(all.client, to)))[0];
    for (const _ of range(3)) await attempt();
    return { ...all, attempt };
  }

  it("fails unwritten after three lost connections, with the broker's last error, while others go on", async () => {
    const { client, attempt, sends, lost } = await blocked();
    const before = sends();
    await expect(send(client, '/queue/bad')).rejects.toMatchObject({
      ...code('BROKER_ERROR'),
      message: expect.stringMatching(
        /Not sent to "\/queue\/bad".*next try is in 5 s, or after reconnect\(\).*Full/,
      ),
      frame: { headers: { message: 'Full' } },
    });
    expect([sends(), await attempt('/queue/good'), lost()]).toEqual([before, 'resolved', 3]);
  });

  it.each([
    ['one destination', () => '/queue/bad'],
    ['two', (n) => `/queue/bad${n % 2 || ''}`],
    ['a new one each time', (n) => `/queue/bad${n}`],
  ])('costs no more connections in a day than a quorum queue allows, with %s', async (_, to) => {
    const { attempt, advance, lost } = await blocked({ nearLimit: true });
    for (
      let [n, time, step] = [1, 0, 1000];
      time < 86_400_000;
      [n, time, step] = [n + 1, time + step, step * 1.5]
    ) {
      await attempt(to(n));
      await advance(step);
    }
    expect(lost()).toBeGreaterThan(10);
    expect(lost()).toBeLessThanOrEqual(20);
  });

  it('is tried once a minute if no message is near its limit, and so soon works again', async () => {
    const { attempt, advance, rule, lost } = await blocked();
    for (const _ of range(40)) await advance(30_000).then(() => attempt());
    expect(lost()).toBe(3 + 3 + 18);
    rule.refuses = () => undefined;
    await advance(60_000);
    expect([await attempt(), await attempt()]).toEqual(['resolved', 'resolved']);
  });

  it('stays blocked after a success while a message is near its limit, until it has worked for ten minutes', async () => {
    const { attempt, advance, rule } = await blocked({ nearLimit: true });
    rule.refuses = () => undefined;
    await advance(5000);
    expect([await attempt(), await attempt()]).toEqual(['resolved', 'BROKER_ERROR']);
    await advance(600_000);
    expect([await attempt(), await attempt()]).toEqual(['resolved', 'resolved']);
  });

  it('gets its turn beside a busier one that is refused for good', async () => {
    const { attempt, advance, rule } = await blocked();
    await advance(5000).then(() => attempt('/queue/bad2'));
    rule.refuses = ({ headers }) => (headers.destination === '/queue/bad' ? 'Full' : undefined);
    const results = [];
    for (const _ of range(10)) {
      await advance(5000).then(() => attempt());
      results.push(await attempt('/queue/bad2'));
    }
    expect(results).toContain('resolved');
  });

  it('is blocked in the end, though others to its destination succeed in between', async () => {
    const { client, rule, outcomes, lost } = await scene(options);
    const { refuses } = rule;
    for (const n of range(40)) {
      rule.refuses = n % 2 ? () => undefined : refuses;
      await outcomes(send(client, '/queue/bad'));
    }
    expect(lost()).toBeLessThan(7);
  });

  it('blocks no other destination of a client that consumes nothing', async () => {
    const { client, consumer, outcomes } = await scene(options);
    await consumer.close();
    for (const n of range(4)) await outcomes(send(client, `/queue/bad${n}`));
    expect(await outcomes(send(client, '/queue/good'))).toEqual(['resolved']);
  });

  it.each([
    ['a delay', ({ advance }) => advance(5000)],
    ['reconnect()', ({ client }) => client.reconnect()],
  ])('is let through after %s, and its success ends the block', async (_, lift) => {
    const all = await blocked();
    all.rule.refuses = () => undefined;
    await lift(all);
    expect([await all.attempt(), await all.attempt()]).toEqual(['resolved', 'resolved']);
  });
});

it.each([
  ['a publish', (client) => client.publish('/queue/bad', 'x'), {}],
  ['a transaction', (client) => client.transaction((tx) => tx.publish('/queue/bad', 'x')), {}],
  ['a dead letter', () => Promise.reject(new Error('No')), { onFailure: { deadLetter: '/queue/bad' } }],
])(
  'handles messages again that were held over %s, once it is no longer refused',
  async (_, work, options) => {
    const { broker, client, rule, advance, outcomes, publish } = await scene();
    client.on('error', () => {});
    await outcomes(...range(12).map(() => publish('jobs')));
    const worker = await client.consume('/queue/jobs', () => work(client), { prefetch: 4, ...options });
    await outcomes(...range(20).map(settle));
    expect([worker.state, worker.stats().held]).toEqual(['stalled', 4]);
    rule.refuses = () => undefined;
    for (const _ of range(6)) await advance(10_000).then(() => outcomes(settle()));
    expect([worker.state, broker.depth('/queue/jobs'), broker.depth('/queue/bad')]).toEqual([
      'active',
      0,
      12,
    ]);
  },
);

describe("RabbitMQ's inequivalent arg", () => {
  const WANTED = { 'x-queue-type': 'quorum', 'x-max-length': '10' };
  async function declared() {
    const all = await scene({ broker: 'rabbitmq' });
    all.rule.refuses = ({ headers }) => {
      const wrong = Object.keys(WANTED).find((name) => headers[name] !== WANTED[name]);
      if (headers.destination !== '/queue/out' || !wrong) return undefined;
      return inequivalent(wrong, `the value '${WANTED[wrong]}' of type 'long'`);
    };
    return all;
  }

  it.each([
    ['a publish', ({ publish }) => publish('out', 'x', { headers: { mine: '1' } })],
    [
      'an unconfirmed copy',
      ({ publish }) =>
        publish('out', 'x', { confirm: false, headers: { 'message-id': '1', subscription: '1' } }),
    ],
  ])('teaches %s each argument of the queue', async (_, send) => {
    const all = await declared();
    expect([await all.outcomes(send(all), settle()), all.broker.depth('/queue/out')]).toEqual([
      ['resolved', 'resolved'],
      1,
    ]);
  });

  it('teaches a subscription too', async () => {
    const { broker, client, advance } = await scriptedClient({ as: 'rabbitmq' });
    const lacksType = ({ command, headers }) => command === 'SUBSCRIBE' && !headers['x-queue-type'];
    broker.on(lacksType, () => broker.closeWithError(inequivalent('x-queue-type', "'quorum'")));
    const subscribed = watch(client.subscribe('/queue/out'));
    await advance(100);
    expect([await subscribed(), client.errors.items]).toEqual([['resolved'], []]);
  });

  it('costs few connections if each transaction names another such queue', async () => {
    const { client, outcomes, rule, advance, lost } = await scene({ broker: 'rabbitmq' });
    rule.refuses = ({ command, headers }) =>
      command === 'SEND' && !headers['x-queue-type']
        ? inequivalent('x-queue-type', "'quorum'").replace('out', headers.destination.slice(7))
        : undefined;
    const send = (n) => outcomes(client.transaction((tx) => tx.publish(`/queue/q${n}`, 'x')));
    for (const n of range(40))
      await send(n)
        .then(() => send(n))
        .then(() => advance(6000));
    expect(lost()).toBeLessThan(10);
  });

  it('costs few connections if each send that cannot move names another, and earlier ones are used again', async () => {
    const { advance, rule, outcomes, publish, lost, nearLimit } = await scene({
      broker: 'rabbitmq',
      relay: false,
    });
    await nearLimit();
    rule.refuses = ({ command, headers }) =>
      command === 'SEND' && !headers['x-queue-type']
        ? inequivalent('x-queue-type', "'quorum'").replace("'out'", `'${headers.destination.slice(7)}'`)
        : undefined;
    const send = (n) => outcomes(publish(`q${n}`, 'x', { headers: { 'reply-to': '/temp-queue/r' } }));
    for (const n of range(30)) {
      for (const each of range(n + 1).slice(-4)) await send(each);
      await advance(10_000);
    }
    expect(lost()).toBeLessThan(10);
  });

  it.each([
    ['another value', '20'],
    ['none', undefined],
  ])('teaches it anew when the queue is declared again with %s', async (_, length) => {
    const { outcomes, publish, rule } = await declared();
    await outcomes(publish('out'), settle());
    rule.refuses = ({ command, headers }) =>
      command === 'SEND' && headers['x-max-length'] !== length
        ? inequivalent('x-max-length', length ? `'${length}'` : 'none').replace(
            'received none',
            "received '10'",
          )
        : undefined;
    expect(await outcomes(publish('out'), settle())).toEqual(['resolved', 'resolved']);
  });

  it('does not make a resend forget that its first write may have arrived', async () => {
    const { broker, client, advance } = await scriptedClient({ as: 'rabbitmq' });
    broker.withhold('SEND');
    const outcome = watch(client.publish('/queue/out', 'x', { resend: true, timeout: 1000 }));
    await broker.restart();
    broker.withhold('CONNECT');
    await broker.error(inequivalent('x-queue-type', "'quorum'"));
    await broker.drop();
    await advance(1000);
    expect([broker.frames('SEND').length, await outcome()]).toEqual([2, ['OUTCOME_UNKNOWN']]);
  });

  it("does not override the caller's own header", async () => {
    const { outcomes, publish } = await declared();
    const headers = { ...WANTED, 'x-queue-type': 'classic' };
    expect(await outcomes(publish('out', 'x', { headers }))).toEqual(['BROKER_ERROR']);
  });
});

it('blocks a destination whose refusals come only after the transaction was aborted', async () => {
  const { broker, client, advance } = await scriptedClient({ as: 'artemis' });
  broker.withhold('SEND');
  const abandon = () =>
    client.transaction(async (tx) => {
      await tx.publish('/queue/bad', 'x');
      throw new Error('The rest of the work failed');
    });
  for (const _ of range(10)) {
    const written = broker.frames('SEND').length;
    await watch(abandon())();
    if (broker.frames('SEND').length > written)
      broker.closeWithError('Full', { 'receipt-id': broker.last('SEND').headers.receipt });
    await settle(10).then(() => advance(100));
  }
  expect(client.stats().reconnects).toBe(3);
});

it('spares a sound destination whose transaction was aborted just before an unrelated ERROR', async () => {
  const { broker, client, advance } = await scriptedClient({ as: 'artemis' });
  const answerAgain = broker.withhold('SEND');
  const abandoned = client.transaction(async (tx) => {
    await tx.publish('/queue/sound', 'x');
    throw new Error('The rest of the work failed');
  });
  await watch(abandoned)();
  answerAgain();
  broker.closeWithError('The broker is shutting down');
  await settle(10).then(() => advance(100));
  await client.publish('/queue/sound', 'x');
  await client.transaction((tx) => tx.publish('/queue/sound', 'x'));
  // A third CONNECT would be that of a second connection.
  expect([broker.frames('SEND').length, broker.frames('CONNECT').length]).toEqual([3, 2]);
});

describe('the delay before reconnecting', () => {
  async function delaysAfter(options, fault) {
    const scene = await scriptedClient({ ...options, reconnect: { jitter: 0 } });
    const delays = [];
    scene.client.on('reconnecting', ({ delay }) => delays.push(delay));
    for (const _ of range(3)) await fault(scene).then(() => scene.broker.restart(400));
    return delays;
  }

  it('does not grow over a refused send', async () => {
    const delays = await delaysAfter({ as: 'artemis' }, async ({ broker, client }) => {
      broker.refuse('SEND');
      await client.publish('/temp-queue/a', 'x').catch(() => {});
    });
    expect(delays).toEqual([100, 100, 100]);
  });

  it('grows over a cut that comes some time after a refusal that the connection survived', async () => {
    const delays = await delaysAfter({ as: 'activemq' }, async ({ broker, client, advance }) => {
      broker.refuse('SUBSCRIBE');
      await client.subscribe('/queue/a').catch(() => advance(3000));
    });
    expect(delays).toEqual([100, 200, 400]);
  });

  it('does not grow if a message comes between the refusal and the close', async () => {
    const delays = await delaysAfter({ as: 'artemis' }, async ({ broker, client }) => {
      const lift = broker.refuse('SUBSCRIBE', 'Error creating subscription');
      await client.subscribe('/queue/a').catch(lift);
      await broker.deliver('a');
    });
    expect(delays).toEqual([100, 100, 100]);
  });
});
