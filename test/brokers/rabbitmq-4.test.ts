import amqp from 'amqplib';
import { describe, expect, it, onTestFinished } from 'vitest';
import { code, collector, nextEvent, range, testClient, unique } from '../support/helpers.js';
import { codeIn } from '../support/manual.js';
import { startProxy } from '../support/proxy.js';
import { startRabbit } from './servers/rabbitmq.js';
import { GUEST, useServer } from './suites.js';

const QUORUM = { headers: { 'x-queue-type': 'quorum' } };

function helpers(rabbit) {
  const open = (options) => testClient({ url: rabbit().url, ...GUEST, ...options });
  const policy = (queue, definition) =>
    rabbit().control('set_policy', queue, `^${queue.slice(7)}$`, JSON.stringify(definition));

  async function filled(count, options = QUORUM) {
    const [queue, client] = [unique(), await open()];
    await Promise.all(range(count).map((n) => client.publish(queue, `${n}`, options)));
    return queue;
  }

  /** All that a queue holds. A marker, sent last, shows where that ends. */
  async function contents(queue, options = QUORUM) {
    const [client, messages] = [await open(), collector()];
    await client.consume(queue, messages.push, options);
    await client.publish(queue, 'end', { ...options, resend: true });
    await messages.find((message) => message.text() === 'end');
    await client.close();
    return messages.items.filter((message) => message.text() !== 'end');
  }

  async function ackOneAndClose(queue, times) {
    for (const _ of range(times)) {
      const client = await open();
      (await (await client.subscribe(queue, QUORUM)).receive()).ack();
      await client.close();
    }
  }

  return { open, policy, filled, contents, ackOneAndClose };
}

describe('the newest RabbitMQ', () => {
  const rabbit = useServer(() => startRabbit());
  const { open, policy, filled, contents, ackOneAndClose } = helpers(rabbit);

  /** 4.0 is what the tests fall back to, and it counts a NACK as a delivery. */
  async function liftLimitOn40(queue) {
    if (/\/4\.0\./.test((await open()).info.server)) await policy(queue, { 'delivery-limit': -1 });
  }

  it('loses nothing from a quorum queue to 30 clean closes', async () => {
    const queue = await filled(40);
    await liftLimitOn40(queue);
    await ackOneAndClose(queue, 30);
    expect(await contents(queue)).toHaveLength(10);
  });

  it('loses no unread message of a quorum queue to 22 closes that run out of time', async () => {
    const queue = await filled(60);
    await liftLimitOn40(queue);
    for (const _ of range(22)) {
      const [client, calls] = [await open(), collector()];
      await client.consume(queue, (message) => new Promise(() => calls.push(message)), QUORUM);
      await calls.count(1);
      await client.close({ timeout: 250 });
    }
    expect(await contents(queue)).toHaveLength(60);
  });

  it('dead-letters to a queue that has other arguments', async () => {
    const [queue, dead, client] = [await filled(1), unique(), await open({ reconnect: { maxDelay: 10 } })];
    const letters = await (await open()).subscribe(dead, { headers: { 'x-message-ttl': 86_400_000 } });
    await client.consume(queue, () => JSON.parse('{'), { ...QUORUM, onFailure: { deadLetter: dead } });
    expect((await letters.receive()).headers['x-original-destination']).toBe(queue);
  });

  it('holds a message whose dead letter ends the connection because it has too many headers', async () => {
    const [queue, dead, client] = [unique(), unique(), await open({ reconnect: { maxDelay: 10 } })];
    const headers = Object.fromEntries(range(95).map((n) => [`h${n}`, n]));
    await client.publish(queue, 'bad', { headers: { ...QUORUM.headers, ...headers } });
    const consumer = await client.consume(queue, () => JSON.parse('{'), {
      ...QUORUM,
      onFailure: { deadLetter: dead },
    });
    // Each of six rounds reports the handler's error and that of the copy.
    await client.errors.count(12);
    await client.publish(unique(), 'a round trip');
    expect([client.stats().reconnects, consumer.stats().held]).toEqual([5, 1]);
    await client.close();
    expect((await contents(queue)).map((message) => message.text())).toEqual(['bad']);
  });

  it.each([QUORUM.headers, { exclusive: true }])(
    'requeues to a queue declared with %j, after dead letters have ended connections',
    async (headers) => {
      const [input, dead, queue] = [await filled(1), '/exchange/missing/dead', unique()];
      const client = await open({ reconnect: { maxDelay: 10 } });
      const options = { ...QUORUM, onFailure: { deadLetter: dead } };
      await client.consume(input, () => Promise.reject(new Error('failed')), options);
      await client.errors.until((all) => all.filter((error) => error.code === 'BROKER_ERROR').length >= 2);
      const subscription = await client.subscribe(queue, { headers });
      await client.publish(queue, 'job');
      await (await subscription.receive()).requeue();
      expect([(await subscription.receive()).headers['x-requeue-count'], client.stats().reconnects]).toEqual([
        '1',
        1,
      ]);
    },
  );

  it('says that a paused "auto" consumer may have missed messages when it unsubscribes', async () => {
    const [queue, client] = [await filled(2000, {}), await open({ buffers: { inbound: 100_000 } })];
    (await client.subscribe(queue, { ack: 'auto' })).pause();
    await client.errors.count(1);
    expect(client.errors.items).toMatchObject([
      { code: 'BUFFER_FULL', message: expect.stringMatching(/may miss messages/) },
    ]);
  });

  it('counts only the failing message against the delivery limit of onFailure "disconnect"', async () => {
    const queue = await filled(10);
    await liftLimitOn40(queue);
    const failed = new Set();
    for (const _ of range(21)) {
      const client = await open();
      const closed = nextEvent(client, 'close');
      // Returned messages may come in any order, so the others are left unacknowledged.
      const handler = (message) =>
        message.text() === '0' && failed.add(message.headers['x-delivery-count']) && JSON.parse('{');
      await client.consume(queue, (message) => handler(message) || new Promise(() => {}), {
        ...QUORUM,
        onFailure: 'disconnect',
        concurrency: 10,
      });
      await client.errors.count(1);
      await Promise.all([client.close({ signal: AbortSignal.timeout(50) }), closed]);
    }
    expect([failed.size, (await contents(queue)).filter((message) => message.text() !== '0').length]).toEqual(
      [21, 9],
    );
  });

  it.each([
    ['classic', {}],
    ['quorum', QUORUM],
  ])('strands nothing of a busy %s queue', async (_, options) => {
    const [queue, client] = [await filled(1500, options), await open()];
    await liftLimitOn40(queue);
    for (const prefetch of [...Array(19).fill(100), 1200]) {
      const subscription = await client.subscribe(queue, { ...options, prefetch });
      (await subscription.receive()).ack();
      await subscription.close();
    }
    const other = await open();
    const seen = collector();
    await other.consume(queue, seen.push, options);
    await seen.count(1480);
    expect([client.stats().reconnects, client.errors.items]).toEqual([0, []]);
  });

  it.each(['classic', 'quorum'])(
    'does not take a %s queue for a stream because of a stored header',
    async (type) => {
      const options = { headers: { 'x-queue-type': type } };
      const queue = await filled(40, { headers: { ...options.headers, 'x-stream-offset': 7 } });
      const proxy = await startProxy(rabbit().url);
      onTestFinished(proxy.close);
      await liftLimitOn40(queue);
      for (const round of range(25)) {
        const client = await open({ url: proxy.url });
        const subscription = await client.subscribe(`/amq${queue}`);
        if (round === 0)
          await subscription
            .receive()
            .then(() => Promise.all([nextEvent(client, 'disconnect'), proxy.drop()]));
        (await subscription.receive()).ack();
        await client.close();
      }
      expect(await contents(queue, options)).toHaveLength(15);
    },
  );

  it.each(['classic', 'quorum'])(
    'hands a %s queue with a single active consumer over in order',
    async (type) => {
      const [name, connection] = [unique(''), await amqp.connect(rabbit().amqpUrl)];
      const queueArguments = { 'x-queue-type': type, 'x-single-active-consumer': true };
      await (await connection.createChannel()).assertQueue(name, { arguments: queueArguments });
      await connection.close();
      const [queue, active, standby, handled] = [
        `/amq/queue/${name}`,
        await open(),
        await open(),
        collector(),
      ];
      await Promise.all(range(150).map((n) => standby.publish(queue, `${n}`, { headers: { key: 'one' } })));
      let consumer;
      const take = (message) => handled.push(message.json());
      consumer = await active.consume(
        queue,
        (message) => take(message) ?? (message.json() === 2 && consumer.pause()),
        { orderBy: 'key' },
      );
      await standby.consume(queue, take, { orderBy: 'key' });
      await handled.count(3);
      await active.close();
      expect(await handled.count(150)).toEqual(range(150));
    },
  );

  it('shares one bound queue among workers, as the manual shows', async () => {
    const [recipe] = codeIn('docs/brokers.md', 'js', "RabbitMQ's destinations");
    const [workers, handled] = [[await open(), await open()], collector()];
    const AsyncFunction = (async () => {}).constructor;
    for (const [index, client] of workers.entries())
      await new AsyncFunction('client', 'bill', recipe)(client, () => handled.push(index));
    await Promise.all(range(10).map(() => workers[0].publish('/topic/orders.placed', '')));
    expect((await handled.count(10)).toSorted().join('')).toBe('0000011111');

    const onlyNamed = { headers: { 'x-queue-name': unique('') } };
    await workers[0].subscribe('/topic/a', onlyNamed);
    await expect(workers[1].subscribe('/topic/a', onlyNamed)).rejects.toThrow('RESOURCE_LOCKED');
  });

  it('needs the rights that the manual lists for topics, own reply queues and wait queues', async () => {
    const [login, service] = [unique(''), unique()];
    const own = 'stomp-subscription-.*|reply-.*|.*wait';
    await rabbit().control('add_user', login, 'secret');
    await rabbit().control(
      'set_permissions',
      login,
      `^(${own})$`,
      '^(stomp-subscription-.*|amq.topic|amq.default)$',
      `^(${own}|amq.topic)$`,
    );
    const client = await open({ login, passcode: 'secret' });
    await (await open()).consume(service, (request) => request.reply('pong'));
    const news = await client.subscribe('/topic/news');
    await client.publish('/topic/news', 'hello');
    await client.publish('/queue/hooks.wait', '', { headers: { 'x-dead-letter-exchange': '' } });
    const reply = await client.request(`/amq${service}`, '', { ownReplyQueue: true });
    expect([(await news.receive()).text(), reply.text()]).toEqual(['hello', 'pong']);
  });

  it('subscribes again after the consumer timeout', async () => {
    const [queue, client] = [await filled(1), await open()];
    await policy(queue, { 'consumer-timeout': 1000 });
    const subscription = await client.subscribe(queue, QUORUM);
    const [first, again] = [await subscription.receive(), await subscription.receive({ timeout: 100_000 })];
    expect([first.ack(), again.text(), again.ack(), subscription.state]).toEqual([
      false,
      '0',
      true,
      'active',
    ]);
  }, 120_000);

  it.each(['classic', 'quorum'])(
    'ends a consumer whose %s queue is deleted, and does not make it again',
    async (type) => {
      const [queue, other, client] = [unique(), unique(), await open()];
      const [consumer, rest] = [
        await client.consume(queue, () => {}, { headers: { 'x-queue-type': type } }),
        await client.subscribe(other),
      ];
      await rabbit().control('delete_queue', queue.slice(7));
      expect(await consumer.closed).toMatchObject(code('BROKER_ERROR'));
      await client.publish(other, 'still working');
      expect([(await rest.receive()).text(), await rabbit().control('list_queues', 'name')]).toEqual([
        'still working',
        expect.not.stringContaining(queue.slice(7)),
      ]);
    },
  );

  it('ends a consumer whose permission is withdrawn', async () => {
    await rabbit().control('add_user', 'worker', 'secret');
    await rabbit().control('set_permissions', 'worker', '.*', '.*', '.*');
    const consumer = await (await open({ login: 'worker', passcode: 'secret' })).consume(unique(), () => {});
    await rabbit().control('set_permissions', 'worker', '.*', '.*', '^$');
    await rabbit().control('close_all_user_connections', 'worker', 'changed');
    expect((await consumer.closed).message).toMatch(/ACCESS_REFUSED/);
  });

  it('passes headers on from a quorum queue to a classic one, or to a quorum one if told', async () => {
    const [input, classic, quorum, client] = [
      await filled(1),
      await filled(1, {}),
      await filled(1),
      await open(),
    ];
    const { body, headers } = await (await client.subscribe(input, QUORUM)).receive();
    await client.publish(classic, body, { headers });
    await client.publish(quorum, body, { headers: { ...headers, ...QUORUM.headers } });
    expect([(await contents(classic, {})).length, (await contents(quorum)).length]).toEqual([2, 2]);
  });

  it.each([
    ['over 4 MiB', new Uint8Array(5 * 2 ** 20), {}, 1, /4 MiB/],
    [
      'with over 100 headers',
      'x',
      Object.fromEntries(range(120).map((n) => [`h${n}`, n])),
      1,
      /because of over 100 headers/,
    ],
    ['to a full queue', 'x', { full: true }, 3, /because of a full queue with reject-publish/],
  ])('fails a frame %s alone, and names the likely causes', async (_, body, headers, mostCopies, cause) => {
    const [good, bad, client] = [unique(), await filled(1, {}), await open()];
    if (headers.full) await policy(bad, { 'max-length': 1, overflow: 'reject-publish' });
    const sent = await Promise.allSettled([
      client.publish(good, 'before', { resend: true }),
      client.publish(bad, body, { headers, resend: true }),
      client.publish(good, 'after', { resend: true }),
    ]);
    expect(sent.map(({ reason }) => reason)).toMatchObject([
      undefined,
      { ...code('OUTCOME_UNKNOWN'), message: expect.stringMatching(cause) },
      undefined,
    ]);
    expect((await contents(good, {})).length).toBeLessThanOrEqual(2 * mostCopies);
  });

  it('closes a WebSocket without an ERROR over a send to a missing exchange', async () => {
    const commands = [];
    const client = await open({ url: rabbit().wsUrl, onFrame: ({ command }) => commands.push(command) });
    await expect(client.publish('/exchange/missing/key', 'x')).rejects.toMatchObject(code('OUTCOME_UNKNOWN'));
    expect(commands).toContain('SEND');
    expect(commands).not.toContain('ERROR');
  });

  it('confirms a message that a full queue rejected, over WebSocket, with a later one', async () => {
    const [full, other, client] = [
      await filled(1, {}),
      await filled(1, {}),
      await open({ url: rabbit().wsUrl }),
    ];
    await policy(full, { 'max-length': 1, overflow: 'reject-publish' });
    let confirmed = false;
    const rejected = client.publish(full, 'rejected').then(() => (confirmed = true));
    while (!confirmed) await Promise.all(range(50).map(() => client.publish(other, 'later')));
    await rejected;
    expect(await rabbit().control('list_queues', 'name', 'messages')).toMatch(
      new RegExp(`${full.slice(7)}\\s+1\\b`),
    );
  });
});

describe('RabbitMQ 4.0, with hide_server_info and a NACK that discards by default', () => {
  const settings = ['stomp.hide_server_info = true', 'stomp.default_nack_requeue = false'];
  const rabbit = useServer(() => startRabbit({ version: '4.0', settings }));
  const { open, policy, filled, contents, ackOneAndClose } = helpers(rabbit);

  it('is recognised', async () => {
    expect((await open()).info).toMatchObject({ broker: 'rabbitmq', server: undefined });
  });

  it('counts each close as a delivery, unless a policy lifts the limit', async () => {
    const [stock, lifted] = [await filled(30), await filled(30)];
    await policy(lifted, { 'delivery-limit': -1 });
    for (const queue of [stock, lifted]) await ackOneAndClose(queue, 21);
    expect((await contents(stock)).length).toBeLessThan(9);
    expect(await contents(lifted)).toHaveLength(9);
  });
});
