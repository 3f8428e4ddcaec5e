// `listen --peek` and `move`, with what is special to each broker.
import amqplib from 'amqplib';
import { beforeEach, describe, expect, it, onTestFinished } from 'vitest';
import { cameFrom, deadLetterSuite, operator } from '../support/dead-letter-suite.js';
import { nextEvent, range, testBroker, unique } from '../support/helpers.js';
import { start } from '../support/processes.js';
import { startActiveMq6 } from './servers/activemq.js';
import { startArtemis } from './servers/artemis.js';
import { startJmsPeer } from './servers/jms-peer.js';
import { startRabbit } from './servers/rabbitmq.js';
import { useServer } from './suites.js';

const QUORUM = { 'x-queue-type': 'quorum' };

function peeksTest({ run, fill, drain }, headers) {
  it('thirty peeks cost a message nothing', async () => {
    const queue = unique();
    await fill(queue, 2, () => ({ headers }));
    for (const _ of range(30))
      expect(await run('listen', queue, '--peek', '--count', '2')).toMatchObject({
        stdout: '0\n1\n',
        stderr: `2 shown, and left in ${queue}\n`,
      });
    expect(await drain(queue, headers)).toHaveLength(2);
  });
}

/** `cause(queue)` makes the broker refuse sends to a queue, and resolves to the function that ends that. */
function refusalTest({ run, fill, texts }, name, cause) {
  it('a full destination holds up no other, and a second run finishes', async () => {
    const [dead, full, other] = [unique(), name(), unique()];
    await texts(other);
    const remove = await cause(full);
    await fill(dead, 108, (n) => cameFrom(n < 16 && n % 2 ? full : other));
    expect(await run('move', dead)).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/100 moved\n.*stayed: they could not be sent/),
    });
    await remove();
    expect((await run('move', dead)).status).toBe(0);
    const counts = [];
    for (const queue of [full, other, dead]) counts.push(new Set(await texts(queue)).size);
    expect(counts).toEqual([8, 100, 0]);
  });
}

function jmsTests(command, server, protocol, { nameOf, full }) {
  const { run, fill, open, texts } = command;

  it('JMS text and bytes stay what they were, and a map or an object stays where it is', async () => {
    const [from, to, peer] = [unique(''), unique(''), startJmsPeer(protocol, server().jmsUrl)];
    onTestFinished(peer.stop);
    for (const [type, content] of [
      ['text', 'zażółć'],
      ['map', 'a'],
      ['bytes', '6869'],
      ['object', 'o'],
    ])
      await peer.ask('send', from, type, content);
    expect(await run('move', nameOf(from), nameOf(to))).toMatchObject({
      status: 1,
      stderr: expect.stringMatching(/2 moved\n2 stayed: .*maps or objects/),
    });
    const received = await Promise.all([to, to, from, from].map((queue) => peer.ask('receive', queue)));
    expect(received).toEqual(['text zażółć', 'bytes 6869', 'map a', 'object o']);
  });

  it('a selector narrows both commands', async () => {
    const [dead, to] = [unique(), unique()];
    await fill(dead, 1000, (n) => ({ headers: { region: [1, 3, 999].includes(n) ? 'north' : 'south' } }));
    const selector = ['--selector', "region = 'north'"];
    expect((await run('listen', dead, '--peek', ...selector)).stdout).toBe('1\n3\n999\n');
    await run('move', dead, to, ...selector);
    expect([await texts(to), (await texts(dead)).length]).toEqual([['1', '3', '999'], 997]);
  });

  peeksTest(command, {});
  refusalTest(
    command,
    () => unique(full),
    async (queue) => {
      const client = await open();
      await client.publish(queue, 'x'.repeat(30_000), { persistent: false });
      return async () => {
        await using subscription = await client.subscribe(queue);
        (await subscription.receive()).ack();
      };
    },
  );
}

describe('the embedded broker', () => {
  let broker;
  const command = operator(() => broker.url);
  beforeEach(async () => {
    broker = await testBroker();
  });
  deadLetterSuite(() => broker.url);

  it('sends its own dead letters back', async () => {
    const client = await command.open();
    await client.publish('/queue/a', 'x');
    await client.consume('/queue/a', () => JSON.parse('{'), { onFailure: 'reject' });
    await client.errors.count(1).then(() => client.close());
    await command.run('move', '/queue/DLQ');
    expect([broker.depth('/queue/a'), broker.depth('/queue/DLQ')]).toEqual([1, 0]);
  });

  it('gives a refused queue up after some tries', async () => {
    broker = await testBroker({
      refuse: ({ headers }) => (headers.destination === '/queue/no' ? 'Denied' : undefined),
    });
    await command.fill('/queue/a', 3000);
    expect((await command.run('move', '/queue/a', '/queue/no')).stderr).toMatch(/3000 stayed: .*Denied/);
    expect(broker.depth('/queue/a')).toBe(3000);
    expect(broker.received.filter(({ command }) => command === 'CONNECT').length).toBeLessThan(30);
  });

  it('ends while new messages trickle in, and says so', async () => {
    const client = await command.open();
    const published = [];
    const producer = setInterval(() => published.push(client.publish('/queue/a', 'x')), 50);
    const peeked = await command.run('listen', '/queue/a', '--peek').finally(() => clearInterval(producer));
    await Promise.all(published);
    expect(peeked).toMatchObject({
      status: 1,
      stderr: expect.stringContaining('new messages keep arriving'),
    });
  });

  it('says so if it cannot show them all', async () => {
    await command.fill('/queue/a', 65_536, () => ({ confirm: false }));
    const peeked = await command.run('listen', '/queue/a', '--peek');
    expect([peeked.status, peeked.stderr]).toEqual([
      1,
      expect.stringMatching(/65535 shown.*\n.*may not be all/),
    ]);
  });

  it('shows its count and its rate on a terminal', async () => {
    await command.fill('/queue/a', 5);
    const line = `${process.execPath} dist/esm/cli/main.js move /queue/a /queue/b --url ${broker.url}`;
    const { stdout } = await start('script', ['-qec', line, '/dev/null'], { keepInputOpen: true }).done;
    expect(stdout).toMatch(/\r5 moved, \d+ a second/);
  });
});

describe('the newest RabbitMQ', () => {
  const rabbit = useServer(() => startRabbit());
  const command = operator(() => rabbit().url);
  const { run, launch, open, fill, drain, texts } = command;
  deadLetterSuite(() => rabbit().url);
  peeksTest(command, QUORUM);
  refusalTest(
    command,
    () => unique('/queue/full'),
    async (queue) => {
      await texts(queue);
      await rabbit().control('set_policy', 'full', '^full', '{"max-length":0,"overflow":"reject-publish"}');
      return () => rabbit().control('clear_policy', 'full');
    },
  );

  it('sends back what a dead-letter exchange has collected, to a queue with arguments', async () => {
    const [queue, dead, client] = [unique(), unique(), await open()];
    const headers = { ...QUORUM, 'x-dead-letter-exchange': '', 'x-dead-letter-routing-key': dead.slice(7) };
    const letters = await client.subscribe(dead);
    await client.publish(queue, 'x', { headers });
    (await (await client.subscribe(queue, { headers })).receive()).nack({ requeue: false });
    await letters.receive().then(() => client.close());
    expect((await run('move', dead)).status).toBe(0);
    const back = await drain(queue, headers);
    expect([back.length, Object.keys(back[0].headers).filter((name) => /death/.test(name))]).toEqual([1, []]);
  });

  it.each([[[]], [['/amq/queue/gone']]])(
    'keeps what a queue that is gone would drop, given %j',
    async (to) => {
      const dead = unique();
      await fill(dead, 3, () => cameFrom('/queue/gone'));
      expect(await run('move', dead, ...to)).toMatchObject({
        status: 1,
        stderr: expect.stringMatching(/3 stayed: .*no queue/),
      });
      expect(await texts(dead)).toHaveLength(3);
    },
  );

  it('sends no copy to a queue that it cannot check', async () => {
    const [dead, queue] = [unique('/queue/dead'), unique()];
    await texts(queue);
    await fill(dead, 3, () => cameFrom(queue));
    await rabbit().control('add_user', 'writer', 'secret');
    await rabbit().control('set_permissions', 'writer', '^$', '.*', '^dead');
    const { stderr } = await run('move', dead, '--login', 'writer', '--passcode', 'secret');
    expect([stderr, await texts(queue)]).toEqual([
      expect.stringMatching(/3 stayed: .*cannot be checked/),
      [],
    ]);
  });

  it('keeps a reply address as AMQP has it', async () => {
    const [dead, queue, amqp] = [unique(), unique(), await amqplib.connect(rabbit().amqpUrl)];
    onTestFinished(() => amqp.close());
    await fill(dead, 1, () => ({ headers: { 'reply-to': 'answers' } }));
    await run('move', dead, queue);
    const copy = await (await amqp.createChannel()).get(queue.slice(7));
    expect(copy.properties.replyTo).toBe('answers');
  });

  it('keeps the rest when a queue is deleted in the middle', async () => {
    const [dead, queue, client] = [unique(), unique(), await open()];
    await fill(dead, 5000, () => ({ persistent: false }));
    const arrived = await client.subscribe(queue);
    const moving = launch(['move', dead, queue]);
    await arrived.receive();
    moving.child.kill('SIGSTOP');
    await rabbit().control('delete_queue', queue.slice(7));
    moving.child.kill('SIGCONT');
    const { stderr } = await moving.done;
    expect(stderr).toMatch(/stayed: .*no queue/);
    expect(await texts(dead)).toHaveLength(5000 - Number(/(\d+) moved/.exec(stderr)[1]));
  });

  it.each([
    [['move', '/queue/a', '/amq/queue/a'], 2, /onto itself/],
    [['move', '/queue/a', '--selector', 'a = 1'], 1, /does not support selectors/],
    [['move', '/queue/never'], 0, /no queue \/queue\/never/],
  ])('answers %j', async (args, status, words) => {
    expect(await run(...args)).toMatchObject({ status, stderr: expect.stringMatching(words) });
  });
});

describe.each(['3.10', '4.0'])('RabbitMQ %s', (version) => {
  const rabbit = useServer(() => startRabbit({ version }));
  const { run, fill, texts } = operator(() => rabbit().url);

  it('gets a warning that a peek counts as a delivery, and tells a queue from one that is gone', async () => {
    const [dead, queue] = [unique(), unique()];
    await texts(queue);
    await fill(dead, 2, (n) => cameFrom(n ? queue : '/queue/gone'));
    expect((await run('listen', dead, '--peek')).stderr).toMatch(/^Warning: .*delivery limit/);
    await run('move', dead);
    expect([await texts(dead), await texts(queue)]).toEqual([['0'], ['1']]);
  });
});

describe('Classic', () => {
  const classic = useServer(() => startActiveMq6({ sendFailIfNoSpace: true }));
  const command = operator(() => classic().url);
  deadLetterSuite(() => classic().url);
  jmsTests(command, classic, 'openwire', { nameOf: (name) => `/queue/${name}`, full: '/queue/full.' });

  it('sends ActiveMQ.DLQ back', async () => {
    const [queue, client] = [unique(), await command.open()];
    await client.publish(queue, 'x');
    await client.consume(queue, () => JSON.parse('{'), { onFailure: 'reject' });
    await client.errors.count(1).then(() => client.close());
    expect((await command.run('move', '/queue/ActiveMQ.DLQ')).status).toBe(0);
    const back = await command.drain(queue);
    expect([back.length, Object.keys(back[0].headers).filter((name) => /orig/i.test(name))]).toEqual([1, []]);
  });
});

describe('the newest Artemis', () => {
  const artemis = useServer(() => startArtemis({ newest: true }));
  const command = operator(() => artemis().url);
  const { run, open, fill, drain, texts } = command;
  const ANYCAST = { 'subscription-type': 'ANYCAST', 'destination-type': 'ANYCAST' };
  deadLetterSuite(() => artemis().url);
  jmsTests(command, artemis, 'core', { nameOf: (name) => name, full: '/queue/full.' });

  it("sends DLQ back, but for a topic's messages", async () => {
    const [queue, topic, client] = [unique(), unique('/topic/'), await open({ clientId: 'worker' })];
    const subscriptions = [await client.subscribe(queue), await client.subscribe(topic, { durable: 'feed' })];
    for (const destination of [queue, topic]) await client.publish(destination, 'x');
    for (const _ of range(10)) {
      for (const subscription of subscriptions) await subscription.receive();
      client.reconnect();
      await nextEvent(client, 'connect');
    }
    await client.close();
    expect((await run('move', 'DLQ')).stderr).toMatch(/1 moved\n1 stayed: .*topic/);
    expect(await texts(queue)).toEqual(['x']);
  });

  it.each(['MULTICAST', 'ANYCAST', undefined])('reaches ADDRESS::QUEUE if its type is %s', async (type) => {
    const [dead, queue, client] = [unique(), `${unique('')}::${unique('')}`, await open()];
    const subscribe = () => client.subscribe(queue, { headers: { 'subscription-type': type } });
    const early = type && (await subscribe());
    await fill(dead, 1);
    expect((await run('move', dead, queue)).status).toBe(0);
    expect((await (early ?? (await subscribe())).receive({ timeout: 5000 })).text()).toBe('0');
  });

  it('loses nothing for a bare name that nobody reads', async () => {
    const [dead, bare] = [unique(), unique('')];
    await fill(dead, 2, (n) => cameFrom(n ? bare : 'fixed.missing'));
    expect((await run('move', dead)).status).toBe(1);
    expect([await texts(dead), (await drain(bare, ANYCAST)).length]).toEqual([['0'], 1]);
  });
});
