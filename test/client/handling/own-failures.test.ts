import { describe, expect, it } from 'vitest';
import { gate, range, text, unique } from '../../support/helpers.js';
import { refusingBroker } from '../../support/refusing-broker.js';
import { scriptedClient } from '../../support/scripted-broker.js';

const DEAD = { onFailure: { deadLetter: '/queue/dead' } };
const isBad = (body) => Number.parseInt(body, 10) % 20 === 10;

/** What a handler sends differs from try to try, as with a timestamp. */
const WAYS = {
  publishes: (client, job) => client.publish('/queue/out', `${job.text()} ${unique()}`),
  'commits a transaction': (client, job) =>
    client.transaction((tx) => tx.publish('/queue/out', `${job.text()} ${unique()}`)),
  'wraps the error of a publish': (client, job) =>
    client.publish('/queue/out', job.text()).catch((cause) => Promise.reject(new Error('No', { cause }))),
};

async function withJobs(count, options) {
  const scene = await refusingBroker({ reconnect: { maxDelay: 100 }, ...options });
  const dead = new Set();
  await scene.peer.consume('/queue/dead', (job) => void dead.add(job.json()));
  for (const n of range(count)) await scene.peer.publish('/queue/jobs', `${n}`);
  return { ...scene, dead: () => [...dead].toSorted((a, b) => a - b) };
}

describe.each(Object.entries(WAYS))('of the jobs of a handler that %s,', (_, send) => {
  it('only those fail whose own send an ERROR refused', async () => {
    const { broker, client, rule, pass, dead } = await withJobs(60);
    rule.refuses = ({ headers, body }) =>
      headers.destination === '/queue/out' && isBad(text(body)) ? 'No' : undefined;
    await client.consume('/queue/jobs', (job) => send(client, job), { concurrency: 8, ...DEAD });
    await pass(120_000, 250);
    expect([dead(), broker.depth('/queue/jobs')]).toEqual([[10, 30, 50], 0]);
  });

  it('only the one fails that the broker refuses by closing', async () => {
    const { broker, client, rule, pass, dead } = await withJobs(20, { broker: 'rabbitmq' });
    rule.cuts = (written) => /destination:\/queue\/out\n[^\0]*\n\n10[ \0]/.test(written);
    await client.consume('/queue/jobs', (job) => send(client, job), DEAD);
    await pass(120_000, 250);
    expect([dead(), broker.depth('/queue/jobs')]).toEqual([[10], 0]);
  });
});

it('fails a job with several sends in flight, one of which the broker refuses by closing', async () => {
  const { broker, client, rule, pass, dead } = await withJobs(5, { broker: 'rabbitmq' });
  rule.cuts = (written) => written.includes('\n\n2.1\0');
  const handler = (job) =>
    Promise.all(range(3).map((n) => client.publish('/queue/out', `${job.text()}.${n}`)));
  await client.consume('/queue/jobs', handler, DEAD);
  await pass(30_000, 250);
  expect([dead(), broker.depth('/queue/jobs')]).toEqual([[2], 0]);
});

it('fails a refused job whose retries outlast the delay of the block', async () => {
  const { broker, client, rule, pass, dead } = await withJobs(20);
  rule.refuses = ({ headers, body }) => (headers.transaction && isBad(text(body)) ? 'No' : undefined);
  await client.consume('/queue/jobs', (job) => WAYS['commits a transaction'](client, job), {
    retries: 10,
    ...DEAD,
  });
  await pass(900_000, 1000);
  expect([dead(), broker.depth('/queue/jobs')]).toEqual([[10], 0]);
});

it('knows a refused job again if its dead letter was begun before the broker closed', async () => {
  const { broker, client, advance } = await scriptedClient({ as: 'rabbitmq', reconnect: { jitter: 0 } });
  await client.consume('/queue/jobs', (job) => WAYS['commits a transaction'](client, job), DEAD);
  // After its ERROR, RabbitMQ answers nothing more, and takes a moment to close.
  for (const redelivered of ['false', 'true', 'true']) {
    const lift = broker.withhold(({ command, headers }) => command === 'SEND' && headers.transaction);
    await broker.deliver('bad', { redelivered });
    const liftAll = broker.withhold(({ command }) => command !== 'CONNECT');
    await broker.error('not_found', { 'receipt-id': broker.last('SEND').headers.receipt });
    await advance(10);
    for (const each of [lift, liftAll]) each();
    await broker.restart(1000);
  }
  await broker.deliver('bad', { redelivered: 'true' });
  await advance(10);
  expect(broker.frames('ACK')).toHaveLength(1);
});

describe('a sound transaction that fails while the broker closes over another', () => {
  it.each([
    ['artemis', (refuse, sends, commit) => [refuse('AMQ339031', sends[0]), refuse('AMQ339013', commit)]],
    ['rabbitmq', (refuse, sends) => [refuse('Processing error'), refuse('not_found', sends[0])]],
  ])('is not dead-lettered on %s', async (as, answer) => {
    const { broker, client, advance } = await scriptedClient({ as, reconnect: { jitter: 0 } });
    const ready = gate();
    const handler = (job) =>
      client.transaction(async (tx) => {
        await tx.publish('/queue/out', job.text());
        if (job.text() === 'bad' || as === 'rabbitmq') await ready.opened;
      });
    await client.consume('/queue/jobs', handler, { concurrency: 2, ...DEAD });
    broker.withhold(
      ({ command, body }) =>
        command === 'COMMIT' || (command === 'SEND' && (as === 'rabbitmq' || text(body) === 'bad')),
    );
    for (const body of ['bad', 'sound']) await broker.deliver(body);
    const refuse = (message, frame) => [message, { ...(frame && { 'receipt-id': frame.headers.receipt }) }];
    const lift = broker.withhold(() => true);
    for (const error of answer(refuse, broker.frames('SEND'), broker.frames('COMMIT')[0]))
      await broker.error(...error);
    lift();
    ready.open();
    await advance(10);
    await broker.restart();
    const deadLetters = broker.frames('SEND').filter(({ headers }) => headers['x-error']);
    expect(deadLetters.map(({ body }) => text(body))).not.toContain('sound');
  });
});

it('fails only one of many equal jobs for the refusals of one', async () => {
  const { broker, client, peer, rule, pass } = await withJobs(0);
  for (const _ of range(10)) await peer.publish('/queue/jobs', '7');
  let refusals = 3;
  rule.refuses = ({ command, headers }) =>
    command === 'SEND' && headers.transaction && refusals-- > 0 ? 'No' : undefined;
  await client.consume('/queue/jobs', (job) => WAYS['commits a transaction'](client, job), DEAD);
  await pass(20_000, 250);
  expect(broker.depth('/queue/out')).toBe(9);
});

it('does not hold a cut of the second connection against a job', async () => {
  const { broker, client, rule, publish, outcomes, cutSends, pass, dead } = await withJobs(3, {
    broker: 'rabbitmq',
  });
  rule.refuses = ({ headers }) => (headers.destination === '/queue/out' ? "no queue 'out'" : undefined);
  await outcomes(publish('out'));
  rule.refuses = () => undefined;
  cutSends(1);
  await client.consume('/queue/jobs', (job) => WAYS.publishes(client, job), DEAD);
  await pass(2000);
  expect([dead(), broker.depth('/queue/out')]).toEqual([[], 3]);
});

describe('a job whose destination is blocked', () => {
  async function blocked({ nearLimit = false, from = '/queue/jobs' } = {}) {
    const scene = await withJobs(0);
    const { client, peer, outcomes, pass } = scene;
    const work = () => client.transaction((tx) => tx.publish('/queue/bad', ''));
    if (nearLimit) await scene.nearLimit();
    const consumer = await client.consume(from, work, { concurrency: 2, ...DEAD });
    for (const _ of range(3)) await outcomes(work());
    for (const n of range(2)) await peer.publish(from, `${n}`);
    await pass(1000);
    return { ...scene, consumer };
  }

  it('waits, and its consumer says why once', async () => {
    const { broker, client, consumer, rule, pass, dead } = await blocked();
    expect([consumer.state, client.errors.items.map(({ message }) => message)]).toEqual([
      'stalled',
      [
        expect.stringMatching(
          /consumer of "\/queue\/jobs" is waiting: Not sent to "\/queue\/bad".*reconnect\(\).*Full/,
        ),
      ],
    ]);
    rule.refuses = () => undefined;
    await pass(30_000, 500);
    expect([consumer.state, dead(), broker.depth('/queue/bad')]).toEqual(['active', [], 2]);
  });

  it('stays with the broker if its consumer closes', async () => {
    const { broker, consumer, dead } = await blocked();
    await consumer.close();
    expect([dead(), broker.depth('/queue/jobs')]).toEqual([[], 2]);
  });

  it.each([
    ['a message is near its delivery limit', { nearLimit: true }],
    ['the broker would not deliver it again', { from: '/topic/jobs' }],
  ])('fails if %s', async (_, options) => {
    expect((await blocked(options)).dead()).toEqual([0, 1]);
  });
});

it('hands over a held job again after a refusal that the connection survives', async () => {
  const { broker, client, advance } = await scriptedClient({ as: 'activemq' });
  const lift = broker.refuse('SEND', 'Usage Manager Memory Limit reached');
  await client.consume('/queue/jobs', () => client.publish('/queue/out', 'x'));
  await broker.deliver('a');
  lift();
  await advance(10_000);
  expect(await broker.heard()).toEqual(['SEND x', 'SEND x', 'ACK a']);
});

it('hands over a job that is held over its dead letter, once a later failure stalls the consumer', async () => {
  const { broker, client, advance } = await scriptedClient({ as: 'activemq' });
  const handled = [];
  const handler = (job) => {
    handled.push(job.text());
    throw new Error('No');
  };
  const worker = await client.consume('/queue/jobs', handler, { prefetch: 2, ...DEAD });
  const lift = broker.refuse('SEND', 'Usage Manager Memory Limit reached');
  await broker.deliver('a', { 'content-type': 'text/plain' });
  lift();
  await advance(60_000);
  expect(handled).toEqual(['a']);
  // With no body and no content type, this may be a JMS map. It is held, and no refusal is the cause.
  await broker.deliver('', { 'message-id': 'map' });
  expect(worker.state).toBe('stalled');
  await advance(60_000);
  expect(handled).toEqual(['a', '', 'a']);
});

it('fails both of two jobs that Artemis refuses together, on a connection that survives', async () => {
  const { broker, client, advance } = await scriptedClient({ as: 'artemis' });
  const isResult = ({ command, headers }) => command === 'SEND' && headers.destination === '/queue/out';
  await client.consume('/queue/jobs', (job) => WAYS.publishes(client, job), { concurrency: 2, ...DEAD });
  const release = broker.withhold(() => true);
  for (const body of ['a', 'b']) await broker.deliver(body);
  for (const { headers } of broker.frames('SEND'))
    await broker.error('AMQ339011 Error sending message', { 'receipt-id': headers.receipt });
  release();
  broker.refuse(isResult, 'AMQ339011 Error sending message');
  for (const _ of range(5)) await advance(1000);
  const deadLetters = broker.frames('SEND').filter((frame) => !isResult(frame));
  expect([deadLetters.map(({ body }) => text(body)), client.stats().reconnects]).toEqual([['a', 'b'], 0]);
});

it('gives a batch all its retries, though one of its messages has been refused before', async () => {
  const { broker, client, advance } = await scriptedClient({ as: 'activemq', reconnect: { jitter: 0 } });
  const batches = [];
  const handler = (batch) => {
    batches.push(batch.map((job) => job.text()).join(''));
    return client.publish('/queue/out', 'x');
  };
  broker.refuse('SEND', 'Usage Manager Memory Limit reached');
  await client.consumeBatch('/queue/jobs', handler, { size: 2, retries: 1, backoff: { jitter: 0 } });
  await broker.deliver('a');
  for (const _ of range(3)) await advance(1000);
  await broker.restart();
  for (const body of ['a', 'b']) await broker.deliver(body, { redelivered: 'true' });
  for (const _ of range(3)) await advance(1000);
  expect(batches).toEqual(['a', 'a', 'ab', 'ab']);
});
