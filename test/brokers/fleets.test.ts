// What workers in a fleet rely on: ordered keys, signals, delayed requeues, and accounts with few rights.
import { once } from 'node:events';
import { describe, expect, it, onTestFinished } from 'vitest';
import { code, collector, range, testClient, unique } from '../support/helpers.js';
import { startProxy } from '../support/proxy.js';
import { startActiveMq6 } from './servers/activemq.js';
import { startArtemis } from './servers/artemis.js';
import { startRabbit } from './servers/rabbitmq.js';
import { GUEST, useServer } from './suites.js';

const opener = (server) => (options) => testClient({ url: server().url, ...GUEST, ...options });

function workerSuite(server, orderBy) {
  const open = opener(server);
  async function cuttable() {
    const proxy = await startProxy(server().url);
    onTestFinished(proxy.close);
    const cut = () => [...proxy.links].map(({ client }) => client.destroy());
    return { cut, client: await open({ url: proxy.url }) };
  }

  it('keeps the order of each key, through retries and cut links', async () => {
    const [queue, { client, cut }, finished] = [unique(), await cuttable(), collector()];
    await Promise.all(
      range(200).map((n) => client.publish(queue, `${n}`, { headers: { JMSXGroupID: `g${n % 10}` } })),
    );
    const tried = new Set();
    let [running, most] = [0, 0];
    const handler = async (message) => {
      const n = message.json();
      const first = !tried.has(n) && tried.add(n);
      most = Math.max(most, ++running);
      for (const _ of range((n * 7) % 11)) await new Promise(setImmediate);
      running--;
      if (first && n % 60 === 59) cut();
      if (first && n % 9 === 0) throw new Error('Try again');
      if (!finished.items.includes(n)) finished.push(n);
    };
    await client.consume(queue, handler, {
      concurrency: 8,
      orderBy,
      retries: 1,
      backoff: { initialDelay: 5 },
    });
    const all = await finished.count(200);
    expect(all.toSorted((one, other) => (one % 10) - (other % 10))).toEqual(
      range(200).map((n) => (n % 20) * 10 + Math.floor(n / 20)),
    );
    expect([most > 1, client.stats().reconnects > 0]).toEqual([true, true]);
  });

  it('gets later messages of a key first, while the broker still holds the old connection', async () => {
    const proxy = await startProxy(server().url);
    onTestFinished(proxy.close);
    const [queue, seen, producer] = [unique(), collector(), await open()];
    const client = await open({ url: proxy.url, heartbeat: { send: 0, receive: 0 } });
    const publish = (body) => producer.publish(queue, body, { headers: { key: 'a' } });
    const consumer = await client.consume(queue, (job) => seen.push(job.text()), {
      orderBy: 'key',
      prefetch: 1,
    });
    const [old] = proxy.links;
    old.up = old.down = 'silent';
    old.client.removeAllListeners('close');
    await Promise.all([once(old.broker, 'data'), publish('earlier')]);
    client.reconnect();
    await publish('later');
    await seen.count(1);
    old.broker.destroy();
    expect([await seen.count(2), consumer.state]).toEqual([['later', 'earlier'], 'active']);
  });

  it('aborts the signal of a message that goes to another worker', async () => {
    const [queue, { client, cut }, mine] = [unique(), await cuttable(), collector()];
    await client.publish(queue, 'job');
    const consumer = await client.consume(
      queue,
      ({ signal }) => new Promise((stop) => mine.push((signal.onabort = stop) && signal)),
    );
    const [signal] = await mine.count(1);
    const other = await (await open()).subscribe(queue);
    expect(signal.aborted).toBe(false);
    consumer.close();
    cut();
    await consumer.closed;
    expect([(await other.receive()).text(), signal.reason]).toMatchObject(['job', code('CONNECTION_LOST')]);
  });
}

function delaySuite(server) {
  it('delays each requeue, without a slot and across a restart', async () => {
    const [queue, client, seen] = [
      unique(),
      await opener(server)({ reconnect: { maxDelay: 200 } }),
      collector(),
    ];
    const handler = async (message) => {
      const [at, count = '0'] = [Date.now(), message.headers['x-requeue-count']];
      if (message.text() === 'late' && count < 2) await message.requeue({ delay: 1500 });
      if (!seen.items.some(({ name }) => name === message.text() + count))
        seen.push({ name: message.text() + count, at });
    };
    await Promise.all(['late', 'next'].map((body) => client.publish(queue, body)));
    await client.consume(queue, handler);
    await seen.count(3);
    await server().restart('SIGTERM');
    const [first, , second, third] = await seen.count(4);
    expect(seen.items.map(({ name }) => name)).toEqual(['late0', 'next0', 'late1', 'late2']);
    expect(Math.min(second.at - first.at, third.at - second.at)).toBeGreaterThanOrEqual(1000);
  });
}

describe('Classic', () => {
  const server = useServer(startActiveMq6);
  workerSuite(server, 'JMSXGroupID');

  it('drops what a durable subscription has stored if its selector is edited', async () => {
    const [topic, client] = [unique('/topic/'), await opener(server)({ clientId: unique('') })];
    await (await client.subscribe(topic, { durable: 'feed', selector: "kind = 'a'" })).close();
    await client.publish(topic, 'stored', { headers: { kind: 'a' } });
    const edited = await client.subscribe(topic, { durable: 'feed', selector: "kind IN ('a', 'b')" });
    await client.publish(topic, 'new', { headers: { kind: 'a' } });
    expect((await edited.receive()).text()).toBe('new');
  });

  delaySuite(server);
});

describe('RabbitMQ', () => {
  const server = useServer(() => startRabbit());
  const open = opener(server);
  workerSuite(server, (message) => message.json() % 10);

  it('delays a job in a wait queue', async () => {
    const [name, client, seen] = [unique(''), await open(), collector()];
    const waiting = { 'x-message-ttl': 500, 'x-dead-letter-exchange': '', 'x-dead-letter-routing-key': name };
    await client.consume(`/queue/${name}`, async (job) => {
      const tries = Number(job.headers.tries ?? 0) + 1;
      seen.push(Date.now());
      if (tries < 3)
        await client.publish(`/queue/${name}.wait`, job.body, {
          headers: { ...job.headers, ...waiting, tries },
        });
    });
    await client.publish(`/queue/${name}`, 'job');
    const [first, , third] = await seen.count(3);
    expect([third - first >= 950, client.errors.items]).toEqual([true, []]);
  });

  it('answers a round trip while 16 transactions are open', async () => {
    const [queue, client] = [unique(), await open()];
    const [refused, ...others] = await Promise.all(range(16).map(() => client.begin()));
    await Promise.all([refused.publish(queue, 'half'), refused.publish('/nowhere/a', 'half')]);
    await expect(refused.commit()).rejects.toMatchObject(code('BROKER_ERROR'));
    others.push(await client.begin());
    await Promise.all(others.map((tx) => tx.publish(queue, 'whole').then(() => tx.commit())));
    expect([(await (await client.subscribe(queue)).receive()).text(), client.errors.items]).toEqual([
      'whole',
      [],
    ]);
  });

  it('needs only the rights that the manual lists', async () => {
    await server().control('add_user', 'few', 'secret');
    await server().control(
      'set_permissions',
      'few',
      '^(jobs|amq\\.gen.*)$',
      '^amq\\.default$',
      '^(jobs|amq\\.gen.*)$',
    );
    const client = await open({ login: 'few', passcode: 'secret' });
    await client.consume('/queue/jobs', (request) => request.reply('done'));
    expect([(await client.request('/queue/jobs', 'x')).text(), client.stats().reconnects]).toEqual([
      'done',
      0,
    ]);
  });
});

describe('Artemis', () => {
  const ALL = 'createAddress createDurableQueue createNonDurableQueue deleteNonDurableQueue consume send';
  const rights = (match, roles, types) => {
    const permission = (type) =>
      `<permission type="${type}" roles="amq${types.includes(type) ? `,${roles}` : ''}"/>`;
    return `<security-setting match="${match}">${ALL.split(' ').map(permission).join('')}</security-setting>`;
  };
  const REPLY_RIGHTS = 'createAddress createNonDurableQueue deleteNonDurableQueue consume send';
  const SETTINGS = [
    rights('/queue/jobs', 'few,asker', 'createAddress createDurableQueue consume send'),
    rights('stomp-actors-replies', 'few,asker', REPLY_RIGHTS),
    rights('topic://stomp-actors-replies', 'asker', REPLY_RIGHTS),
    rights('/queue/replies.few', 'few', 'createAddress createDurableQueue consume send'),
    rights('existing', 'few', 'consume send'),
  ];
  const edits = {
    'broker.xml': (xml) => xml.replace('</security-settings>', `${SETTINGS.join('')}$&`),
    'artemis-users.properties': (text) => `${text}\nfew = secret\nasker = secret\n`,
    'artemis-roles.properties': (text) => `${text}\nfew = few\nasker = asker\n`,
  };
  const server = useServer(() => startArtemis({ newest: true, edits }));
  const open = opener(server);
  const as = (login) => open({ login, passcode: 'secret' });
  const serve = async () => (await open()).consume('/queue/jobs', (request) => request.reply('done'));
  workerSuite(server, 'JMSXGroupID');

  it('names the address that a request lacks the rights on', async () => {
    await expect((await as('few')).request('/queue/jobs', 'x')).rejects.toThrow(
      'topic://stomp-actors-replies',
    );
  });

  it("shows everyone's replies to any account that may request, unless they have a replyTo", async () => {
    const [asker, few] = [await as('asker'), await as('few')];
    await serve();
    const overheard = await few.subscribe('stomp-actors-replies');
    expect((await asker.request('/queue/jobs', 'x')).text()).toBe('done');
    expect((await overheard.receive()).text()).toBe('done');
    expect((await few.request('/queue/jobs', 'x', { replyTo: '/queue/replies.few' })).text()).toBe('done');
    await expect(asker.subscribe('/queue/replies.few')).rejects.toMatchObject(code('BROKER_ERROR'));
  });

  it('lets an account that may create nothing use a bare queue, given its routing type', async () => {
    const headers = { 'destination-type': 'ANYCAST' };
    await (await open()).publish('existing', 'made', { headers });
    const few = await as('few');
    await expect(few.publish('existing', 'x')).rejects.toThrow('CREATE_ADDRESS');
    await few.publish('existing', 'x', { headers });
    await expect(few.subscribe('existing')).rejects.toThrow('CREATE_ADDRESS');
    const subscription = await few.subscribe('existing', { headers: { 'subscription-type': 'ANYCAST' } });
    expect((await subscription.receive()).text()).toBe('made');
  });

  delaySuite(server);
});

describe('Artemis with ANYCAST as the default routing type', () => {
  const ANYCAST =
    '<default-address-routing-type>ANYCAST</default-address-routing-type><default-queue-routing-type>ANYCAST</default-queue-routing-type>';
  const edits = { 'broker.xml': (xml) => xml.replace('<address-setting match="#">', `$&${ANYCAST}`) };
  const server = useServer(() => startArtemis({ newest: true, edits }));

  it('explains a refused request, and takes one with a replyTo', async () => {
    const [service, first, client] = await Promise.all(range(3).map(() => opener(server)()));
    await service.consume('/queue/jobs', (request) => request.reply('done'));
    await expect(first.request('/queue/jobs', 'x', { timeout: 1000 })).rejects.toMatchObject(code('TIMEOUT'));
    await expect(client.request('/queue/jobs', 'x')).rejects.toThrow(
      /stomp-actors-replies.*ANYCAST.*replyTo/,
    );
    expect((await client.request('/queue/jobs', 'x', { replyTo: '/queue/mine' })).text()).toBe('done');
  });
});
