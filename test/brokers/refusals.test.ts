// A worker whose every send is refused, for a day, on brokers with their stock delivery limits.
import amqp from 'amqplib';
import { describe, expect, it } from 'vitest';
import { code, collector, range, testClient, unique } from '../support/helpers.js';
import { startActiveMq6 } from './servers/activemq.js';
import { startArtemis } from './servers/artemis.js';
import { startRabbit } from './servers/rabbitmq.js';
import { GUEST, useServer } from './suites.js';

const DAY = 86_400_000;
const BACKLOG = 10;
/**
 * The times at which a further message comes. The clock stands still until the destinations have moved, since a jump
 * between an ERROR and its close would hide the refusal. After that, each time is just late enough for a blocked send
 * to be let through.
 */
const TIMES = [0, 0, 0, ...range(14).map((n) => 5100 * (2 ** (n + 1) - 1)), DAY];
const LAST = BACKLOG + TIMES.length;

const WAYS = {
  publish: (client, to, { body }) => client.publish(to, body),
  request: (client, to, { body }, timeout) => client.request(to, body, { timeout }),
  reply: (_client, _to, message) => message.reply(message.body),
  'dead letter': (_client, to, message) => message.requeue({ maxRedeliveries: 0, deadLetter: to }),
  transaction: (client, to, { body }) => client.transaction((tx) => tx.publish(to, body)),
};

/** Real timers, but a `now()` that the test can move on. */
function skippingClock() {
  const clock = { skipped: 0, setTimeout, clearTimeout, now: () => performance.now() + clock.skipped };
  return clock;
}

/** Runs a worker for each way to send, to one destination and to one for each message, all against the same cause. */
async function meet(url, { name, cause, remove, worker: workerOptions, headers, brokersDeadLetters, mends }) {
  const admin = await testClient({ url, ...GUEST });
  // A request that goes through waits out its timeout. One that is refused must not time out before its ERROR comes.
  const timeout = mends ? 500 : 5000;
  const scenes = Object.keys(WAYS).flatMap((way) =>
    [false, true].map((each) => {
      const [id, input, other] = [unique(''), unique(), unique()];
      const to = (n) => name(each ? `${id}-${n}` : id);
      return { title: `${way}${each ? ', each to its own' : ''}`, way, id, input, other, to };
    }),
  );
  await cause?.(admin, [...new Set(scenes.flatMap(({ to }) => range(LAST + 1).map(to)))]);
  const feed = ({ input, id, to }, n) =>
    admin.publish(input, `${id} ${n}`, { headers: { ...headers, 'reply-to': to(n) } });
  const numberOf = (message) => Number(message.text().split(' ')[1]);

  async function throughTheDay(scene) {
    const clock = skippingClock();
    const options = {
      clock,
      heartbeat: { send: 0, receive: 0 },
      reconnect: { initialDelay: 10, maxDelay: 100 },
    };
    const client = await testClient({ url, ...GUEST, ...options, ...workerOptions?.(scene.id) });
    const [tried, handled, others] = [collector(), collector(), collector()];
    Object.assign(scene, { client, clock, handled });
    await Promise.all(range(BACKLOG).map((n) => feed(scene, n)));
    await client.consume(scene.other, others.push, { headers });
    const handler = async (message) => {
      const n = numberOf(message);
      await WAYS[scene.way](client, scene.to(n), message, timeout).finally(() => tried.push(n));
      handled.push(n);
    };
    // A job whose destination is blocked keeps its place while it waits, so there is a place for each.
    await client.consume(scene.input, handler, {
      headers,
      concurrency: LAST + 1,
      backoff: { maxDelay: 1000 },
    });
    for (const [index, time] of TIMES.entries()) {
      clock.skipped = time;
      await feed(scene, BACKLOG + index);
      await tried.find((n) => n === BACKLOG + index);
      await admin.publish(scene.other, `${index}`, { headers });
      await others.find((message) => message.json() === index);
    }
  }

  async function recover(scene) {
    const arrived = collector();
    const take = (message) => message.headers['reply-to'] && scene.way === 'request' && message.reply('done');
    const declared = mends && scene.to(0) === scene.to(1) ? { headers } : {};
    await admin.consume(
      scene.to(LAST),
      (message) => Promise.all([arrived.push(message), take(message)]),
      declared,
    );
    // A send that is let through may be that of a held message, whose own destination is still refused.
    for (let days = 4; !scene.handled.items.includes(LAST); days *= 4) {
      const errors = scene.client.errors.items.length;
      scene.clock.skipped = days * DAY;
      await feed(scene, LAST);
      await Promise.race([scene.handled.find((n) => n === LAST), scene.client.errors.count(errors + 1)]);
    }
    await arrived.find((message) => numberOf(message) === LAST);
  }

  async function balance(scene) {
    const found = collector();
    await scene.client.close();
    for (const n of scene.handled.items) found.push(n);
    await admin.consume(scene.input, (message) => found.push(numberOf(message)), { headers });
    scene.found = found;
  }

  await Promise.all(scenes.map(throughTheDay));
  const lostInADay = Object.fromEntries(
    scenes.map(({ title, client }) => [title, client.stats().reconnects]),
  );
  expectFewLosses(lostInADay, /./, 20);
  await remove?.(
    admin,
    scenes.flatMap(({ to }) => range(LAST + 1).map(to)),
  );
  await Promise.all(scenes.map(recover));
  await Promise.all(scenes.map(balance));
  if (brokersDeadLetters) {
    const sceneOf = (message) => scenes.find(({ id }) => message.text().startsWith(id));
    await admin.consume(brokersDeadLetters, (message) => sceneOf(message)?.found.push(numberOf(message)));
  }
  await Promise.all(scenes.map(({ found }) => found.until((all) => new Set(all).size === LAST + 1)));
  await admin.close();
  if (mends) expect(scenes[0].handled.items.length).toBeGreaterThan(LAST);
  return lostInADay;
}

/** One job in fifty makes a send with headers that the broker refuses. Resolves to the jobs that were dead-lettered. */
async function withBadJobs(url, badHeaders, options) {
  const [input, output, deadLetter] = range(3).map(() => unique());
  const [admin, client] = [
    await testClient({ url, ...GUEST }),
    await testClient({ url, ...GUEST, ...options }),
  ];
  const [finished, dead] = [collector(), new Set()];
  await Promise.all(range(400).map((n) => admin.publish(input, `${n}`)));
  await admin.consume(output, (result) => finished.push(result.json()));
  await admin.consume(deadLetter, (job) => dead.add(job.json()) && finished.push(job.json()));
  const handler = (job) =>
    client.publish(output, job.text(), { headers: job.json() % 50 === 25 ? badHeaders : {} });
  await client.consume(input, handler, { concurrency: 8, onFailure: { deadLetter } });
  await finished.until((all) => new Set(all).size === 400);
  return { dead: [...dead].toSorted((a, b) => a - b), lost: client.stats().reconnects };
}
const ONLY_THE_BAD = { dead: range(8).map((n) => 25 + 50 * n), lost: 1 };

/** A broker that shuts down may send ERRORs, which refuse nothing. */
function restartsTest(server) {
  it('two restarts under a busy publisher move no destination', { timeout: 180_000 }, async () => {
    const [queue, warnings] = [unique(), []];
    const logger = { debug() {}, info() {}, error() {}, warn: (_, message) => warnings.push(message) };
    const client = await testClient({ url: server().url, ...GUEST, logger, reconnect: { maxDelay: 200 } });
    await client.consume(unique(), () => {});
    const send = () => client.publish(queue, 'x', { resend: true, persistent: false, timeout: 120_000 });
    for (const _ of range(2)) {
      let back = false;
      const restarted = server()
        .restart('SIGTERM')
        .then(() => (back = true));
      while (!back) await Promise.allSettled(range(10).map(send));
      await restarted;
    }
    await send();
    expect(warnings.filter((line) => line !== 'disconnected')).toEqual([]);
  });
}

/** Two refusals move every destination. */
const LOSSES_TO_MOVE = 2;

/**
 * Checks how often the scenes with these titles lost the consumers' connection. One scene may lose one more,
 * because a refusal goes unnoticed now and then: its ERROR can be lost with the connection, or this test's clock
 * can jump between the ERROR and the close.
 */
function expectFewLosses(lost, movable, most) {
  const over = Object.entries(lost).filter(([title, count]) => movable.test(title) && count > most);
  const extra = over.reduce((sum, [, count]) => sum + count - most, 0);
  expect(extra, `Lost over ${most} connections: ${JSON.stringify(over)}`).toBeLessThanOrEqual(1);
}

describe('on the newest RabbitMQ, a worker on a quorum queue loses nothing, and recovers, if it sends', () => {
  const rabbit = useServer(() => startRabbit());
  const headers = { 'x-queue-type': 'quorum' };
  const MOVABLE = /^(publish|reply|dead letter)/;

  it('to existing quorum queues, with no header', { timeout: 180_000 }, async () => {
    const cause = async (admin, queues) => {
      await Promise.all(queues.map((queue) => admin.publish(queue, '0 -1', { headers, timeout: 60_000 })));
    };
    // Each further queue would cost a connection, so the cause goes only with the queues.
    const remove = async (admin, queues) => {
      const names = [...new Set(queues)].map((queue) => `<<"${queue.split('/')[2]}">>`);
      const found = `rabbit_amqqueue:lookup(rabbit_misc:r(<<"/">>, queue, N))`;
      const drop = `rabbit_amqqueue:delete(element(2, ${found}), false, false, <<"test">>)`;
      await rabbit().control(
        'eval',
        `[${drop} || N <- [${names}], binary:match(N, <<"-">>) =/= nomatch], ok.`,
      );
      // A connection declares each queue only once.
      admin.reconnect();
    };
    const lost = await meet(rabbit().url, {
      headers,
      name: (id) => `/queue/${id}`,
      cause,
      remove,
      mends: true,
    });
    expectFewLosses(lost, MOVABLE, LOSSES_TO_MOVE);
  });

  it('to a missing exchange', { timeout: 180_000 }, async () => {
    const remove = (_admin, destinations) => {
      const names = [...new Set(destinations)].map((destination) => `<<"${destination.split('/')[2]}">>`);
      const declare =
        'rabbit_exchange:declare(rabbit_misc:r(<<"/">>, exchange, N), fanout, true, false, false, [], <<"test">>)';
      return rabbit().control('eval', `[${declare} || N <- [${names}]], ok.`);
    };
    expectFewLosses(
      await meet(rabbit().url, { headers, name: (id) => `/exchange/${id}/key`, remove }),
      MOVABLE,
      LOSSES_TO_MOVE,
    );
  });

  it('without permission', { timeout: 180_000 }, async () => {
    const allow = (pattern) => rabbit().control('set_permissions', 'worker', pattern, '.*', '.*');
    const cause = () =>
      rabbit()
        .control('add_user', 'worker', 'secret')
        .then(() => allow('^(?!denied)'));
    const worker = () => ({ login: 'worker', passcode: 'secret' });
    const lost = await meet(rabbit().url, {
      headers,
      name: (id) => `/queue/denied-${id}`,
      cause,
      remove: () => allow('.*'),
      worker,
    });
    expectFewLosses(lost, MOVABLE, LOSSES_TO_MOVE);
  });

  it('to a full reject-publish queue', { timeout: 180_000 }, async () => {
    const cause = () =>
      rabbit().control('set_policy', 'full', '^full', '{"max-length":0,"overflow":"reject-publish"}');
    const remove = () => rabbit().control('clear_policy', 'full');
    expectFewLosses(
      await meet(rabbit().url, { headers, name: (id) => `/queue/full-${id}`, cause, remove }),
      MOVABLE,
      5,
    );
  });
});

describe('on the newest RabbitMQ', () => {
  const rabbit = useServer(() => startRabbit());
  const open = (options) => testClient({ url: rabbit().url, ...GUEST, ...options });

  async function declare(queue, queueArguments) {
    const connection = await amqp.connect(rabbit().amqpUrl);
    const channel = await connection.createChannel();
    await channel.deleteQueue(queue.slice(7));
    await channel.assertQueue(queue.slice(7), { arguments: queueArguments });
    await connection.close();
  }

  async function expectRefusedAlone(client, destination, options) {
    const [good, messages] = [unique(), collector()];
    await client.consume(good, messages.push);
    await expect(client.consume(destination, () => {}, options)).rejects.toMatchObject(code('BROKER_ERROR'));
    await client.publish(good, 'x');
    await messages.count(1);
    expect(client.stats().reconnects).toBe(1);
  }

  it('only the jobs fail whose own send is refused', async () => {
    expect(await withBadJobs(rabbit().url, { 'user-id': 'nobody' })).toEqual(ONLY_THE_BAD);
  });

  it.each(['/topic/t', '/exchange/amq.direct/t'])(
    'a subscription to %s without the right fails alone',
    async (to) => {
      const login = unique('');
      await rabbit().control('add_user', login, 'secret');
      await rabbit().control('set_permissions', login, '^t', '.*', '.*');
      await expectRefusedAlone(await open({ login, passcode: 'secret' }), to);
    },
  );

  it('a subscription at max-queues fails alone', async () => {
    await rabbit().control('add_vhost', 'small');
    await rabbit().control('set_permissions', '-p', 'small', 'guest', '.*', '.*', '.*');
    await rabbit().control('set_vhost_limits', '-p', 'small', '{"max-queues":1}');
    await expectRefusedAlone(await open({ virtualHost: 'small' }), '/topic/t');
  });

  it('a subscription to a topic as a quorum queue fails alone', async () => {
    await expectRefusedAlone(await open(), '/topic/t', { headers: { 'x-queue-type': 'quorum' } });
  });

  it.each([[{ 'x-overflow': 'reject-publish' }], [{ 'x-single-active-consumer': true }]])(
    'a queue with %j, which STOMP cannot give, is reached only as /amq/queue/',
    async (queueArguments) => {
      const [queue, client] = [unique(), await open()];
      await declare(queue, queueArguments);
      await expectRefusedAlone(client, queue);
      expect((await client.subscribe(`/amq${queue}`)).state).toBe('active');
    },
  );

  it('a queue that is declared anew with another value is learnt anew', async () => {
    const [queue, publisher, reader] = [unique(), await open(), await open()];
    for (const length of [10, 20, undefined]) {
      await declare(queue, length && { 'x-max-length': length });
      for (const client of [publisher, reader]) client.reconnect();
      await publisher.publish(queue, `${length}`);
      await using subscription = await reader.subscribe(queue);
      expect((await subscription.receive()).text()).toBe(`${length}`);
    }
  });

  restartsTest(rabbit);
});

describe('on the newest Artemis, a worker loses nothing, and recovers, if it sends to a full address', () => {
  const artemis = useServer(() => startArtemis({ newest: true }));
  const full = {
    name: (id) => `/queue/full.${id}`,
    brokersDeadLetters: 'DLQ',
    cause: (admin, queues) =>
      Promise.all(
        queues.map((queue) => admin.publish(queue, `0 -1 ${'x'.repeat(30_000)}`, { persistent: false })),
      ),
    async remove(admin, queues) {
      const empty = async (queue) => {
        await using subscription = await admin.subscribe(queue);
        (await subscription.receive()).ack();
      };
      await Promise.all([...new Set(queues)].map(empty));
    },
  };

  it('without a client id', { timeout: 180_000 }, async () => {
    expectFewLosses(await meet(artemis().url, full), /^(?!transaction)/, LOSSES_TO_MOVE);
  });

  it('with a client id', { timeout: 180_000 }, async () => {
    expectFewLosses(
      await meet(artemis().url, { ...full, worker: (clientId) => ({ clientId }) }),
      /^(?!transaction)/,
      LOSSES_TO_MOVE,
    );
  });

  it('or, with a client id, gives one send in fifty a bad header', async () => {
    expect(await withBadJobs(artemis().url, { expires: 'soon' }, { clientId: 'worker' })).toEqual(
      ONLY_THE_BAD,
    );
  });

  restartsTest(artemis);
});

describe('on Classic, with sendFailIfNoSpace', () => {
  const classic = useServer(() => startActiveMq6({ sendFailIfNoSpace: true }));
  const open = () => testClient({ url: classic().url, ...GUEST });

  it('a job that is held over a full queue comes again by itself', async () => {
    const [input, full, client, results] = [unique(), unique('/queue/full.'), await open(), collector()];
    await client.publish(full, 'x'.repeat(30_000), { persistent: false });
    await client.publish(input, 'job');
    await client.consume(input, (job) => client.publish(full, job.text()));
    await client.errors.count(1);
    await (await open()).consume(full, (result) => results.push(result.text()));
    await results.find((result) => result === 'job');
    expect([client.errors.items, client.stats().reconnects]).toMatchObject([[code('BROKER_ERROR')], 0]);
  });

  it('a reply to a caller that has left resolves', async () => {
    const [queue, caller, service] = [unique(), await open(), await open()];
    const requests = await service.subscribe(queue);
    caller.request(queue, 'ping').catch(() => {});
    const request = await requests.receive();
    await caller.close();
    // The broker removes the temporary queue a moment after it has answered DISCONNECT.
    const refused = () =>
      service.publish(request.headers['reply-to'], 'late').then(
        () => false,
        () => true,
      );
    while (!(await refused()));
    await expect(request.reply('pong')).resolves.toBeUndefined();
  });

  it('a batch is acknowledged in a transaction around a message that its handler rejects', async () => {
    const [queue, client, stored] = [unique(), await open(), collector()];
    for (const n of range(5)) await client.publish(queue, `${n}`);
    const handler = async (batch) => {
      await client.transaction((tx) => batch.map((each) => (each.json() === 2 ? each.nack() : tx.ack(each))));
      stored.push(batch.length);
    };
    const consumer = await client.consumeBatch(queue, handler, {
      size: 5,
      wait: Infinity,
      onFailure: 'reject',
    });
    await stored.count(1);
    await consumer.close();
    await client.publish(queue, 'end');
    const [left, rejected] = [await client.subscribe(queue), await client.subscribe('/queue/ActiveMQ.DLQ')];
    expect([(await left.receive()).text(), (await rejected.receive()).text(), client.errors.items]).toEqual([
      'end',
      '2',
      [],
    ]);
  });

  restartsTest(classic);
});
