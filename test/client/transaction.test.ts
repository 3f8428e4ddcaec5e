import { describe, expect, it } from 'vitest';
import { code } from '../support/helpers.js';
import { scriptedClient, watch } from '../support/scripted-broker.js';
import { testTelemetry } from '../support/tracing.js';

const QUEUE = '/queue/out';
const failure = (name) => expect.objectContaining(code(name));

/** An open transaction beside the received messages `a`, `b` and `c`. */
async function begun({ ack, ...options } = {}) {
  const scene = await scriptedClient(options);
  const { subscription, messages } = await scene.received(['a', 'b', 'c'], { ack });
  const [a, b, c] = messages;
  const tx = await scene.client.begin();
  await scene.broker.heard();
  return { ...scene, subscription, tx, a, b, c };
}

describe('beginning a transaction', () => {
  it('is unsupported where the broker has none', async () => {
    const { client } = await scriptedClient({ broker: 'spring' });
    await expect(client.begin()).rejects.toMatchObject(code('UNSUPPORTED'));
  });

  it.each([
    ['withhold', 'TIMEOUT', ['BEGIN', 'ABORT']],
    ['refuse', 'BROKER_ERROR', ['BEGIN']],
  ])('aborts only what may have begun, if the broker chooses to %s', async (rule, expected, frames) => {
    const { broker, client, advance } = await scriptedClient();
    broker[rule]('BEGIN');
    const outcome = watch(client.begin({ timeout: 50 }));
    await advance(50);
    expect([await outcome(), await broker.heard()]).toEqual([[expected], frames]);
  });

  it('uses an id again only after the broker has confirmed the end of its transaction', async () => {
    const { broker, client, advance } = await scriptedClient();
    const [committed, aborted, unanswered] = [
      await client.begin(),
      await client.begin(),
      await client.begin(),
    ];
    await committed.commit();
    await aborted.abort();
    broker.withhold('ABORT');
    const outcome = watch(unanswered.abort({ timeout: 50 }));
    expect(await outcome()).toEqual(['pending']);
    await advance(50);
    expect(await outcome()).toEqual(['resolved']);
    await advance(30_000);
    await Promise.all([client.begin(), client.begin(), client.begin()]);
    const ids = broker.frames('BEGIN').map(({ headers }) => headers.transaction);
    expect([ids.slice(3, 5).sort(), new Set(ids).size]).toEqual([ids.slice(0, 2).sort(), 4]);
    expect(client.stats().pendingReceipts).toBe(0);
  });
});

describe('a transaction', () => {
  it.each(['commit', 'abort'])('is over after its %s', async (end) => {
    const { broker, tx, a } = await begun();
    await tx[end]();
    expect(() => tx.ack(a)).toThrow(failure('CLOSED'));
    expect(await watch(tx.publish(QUEUE, 'x'), tx.abort())()).toEqual(['CLOSED', 'resolved']);
    expect(await broker.heard()).toEqual([end.toUpperCase()]);
  });

  it('cannot be committed after an abort', async () => {
    const { broker, tx } = await begun();
    await tx.abort();
    expect([await watch(tx.commit())(), await broker.heard()]).toEqual([['CLOSED'], ['ABORT']]);
  });

  it('ends once, however often it is committed', async () => {
    const { broker, tx } = await begun();
    await Promise.allSettled([tx.commit(), tx.commit()]);
    expect(await broker.heard()).toEqual(['COMMIT']);
  });

  it('dies with its connection, and no part of it is replayed', async () => {
    const { broker, tx, a, b } = await begun();
    await tx.publish(QUEUE, 'x');
    tx.ack(a);
    await broker.restart();
    expect(() => tx.ack(b)).toThrow(failure('CONNECTION_LOST'));
    await expect(tx.commit()).rejects.toMatchObject(code('CONNECTION_LOST'));
    expect(await broker.heard()).toEqual(['SEND x']);
  });

  it('refuses a send, and aborts quietly, after its connection is gone', async () => {
    const { broker, tx } = await begun();
    await broker.restart();
    expect(await watch(tx.publish(QUEUE, 'x'), tx.abort())()).toEqual(['CONNECTION_LOST', 'resolved']);
  });

  it('aborts when it is disposed of, frees its messages and awaits no more receipts', async () => {
    const { broker, client, tx, a } = await begun();
    broker.withhold('SEND');
    await tx.publish(QUEUE, 'x');
    tx.ack(a);
    await tx[Symbol.asyncDispose]();
    expect([await broker.heard(), client.stats().pendingReceipts]).toEqual([['SEND x', 'ABORT'], 0]);
    expect(a.ack()).toBe(true);
  });

  it('makes a send wait only while the link is full', async () => {
    const { broker, tx } = await begun();
    const flow = broker.stall();
    const outcomes = watch(tx.publish(QUEUE, 'x'), tx.publish(QUEUE, new Uint8Array(2 ** 20)));
    expect(await outcomes()).toEqual(['resolved', 'pending']);
    await flow();
    expect(await outcomes()).toEqual(['resolved', 'resolved']);
  });
});

describe('a commit', () => {
  it('follows the receipts of the sends and then the acks, all under one id', async () => {
    const { broker, tx, a, c } = await begun();
    broker.withhold('SEND');
    await tx.publish(QUEUE, 'x');
    expect([tx.ack(a), tx.ack(c)]).toEqual([true, true]);
    const outcome = watch(tx.commit());
    expect(await broker.heard()).toEqual(['SEND x']);
    await broker.confirm('SEND');
    expect([await broker.heard(), await outcome()]).toEqual([['ACK a', 'ACK c', 'COMMIT'], ['resolved']]);
    const ids = broker
      .frames()
      .slice(-5)
      .map(({ headers }) => headers.transaction);
    expect([ids, a.ack()]).toEqual([Array(5).fill(expect.stringMatching(`^${ids[0]}$`)), false]);
  });

  it.each([
    ['', {}, 'INVALID_OPTION'],
    [QUEUE, { resend: true }, 'INVALID_OPTION'],
    [QUEUE, { priority: 1 }, 'UNSUPPORTED'],
  ])('fails like a send to "%s" with %j that was never written', async (destination, options, expected) => {
    const { broker, tx } = await begun();
    const outcomes = watch(tx.publish(destination, 'x', options), tx.commit());
    expect([await outcomes(), await broker.heard()]).toEqual([[expected, expected], ['ABORT']]);
  });

  it('aborts if a send has no receipt in time, and does not wait for the answer to that', async () => {
    const { broker, tx, a, advance } = await begun();
    broker.withhold(() => true);
    await tx.publish(QUEUE, 'x');
    tx.ack(a);
    const outcome = watch(tx.commit({ timeout: 50 }));
    await advance(50);
    await advance(0);
    expect([await outcome(), await broker.heard(), a.ack()]).toEqual([
      ['TIMEOUT'],
      ['SEND x', 'ABORT'],
      true,
    ]);
  });

  it.each(['plain', 'rabbitmq'])('aborts on %s if its signal has aborted', async (as) => {
    const { broker, tx } = await begun({ as });
    const outcome = watch(tx.commit({ signal: AbortSignal.abort(new Error('stopped')) }));
    expect([await outcome(), await broker.heard()]).toEqual([['stopped'], ['ABORT']]);
  });

  it('says that the connection was lost if that happened before COMMIT', async () => {
    const { broker, tx } = await begun();
    await broker.drop();
    await expect(tx.commit()).rejects.toMatchObject(code('CONNECTION_LOST'));
  });

  it.each([
    ['the link is cut', ({ broker }) => broker.restart()],
    ['the time is up', ({ advance }) => advance(30_000)],
  ])('has an unknown outcome if %s after COMMIT', async (_, fault) => {
    const scene = await begun();
    scene.broker.withhold('COMMIT');
    const outcome = watch(scene.tx.commit());
    await fault(scene);
    expect([await outcome(), await scene.broker.heard()]).toEqual([['OUTCOME_UNKNOWN'], ['COMMIT']]);
  });

  it('passes on a refusal of COMMIT', async () => {
    const { broker, tx } = await begun();
    broker.refuse('COMMIT');
    await expect(tx.commit()).rejects.toMatchObject(code('BROKER_ERROR'));
  });

  it.each(['activemq', 'rabbitmq'])('fails and aborts if %s refused one of the sends', async (as) => {
    const { broker, client } = await scriptedClient({ as });
    broker.refuse('SEND bad', "'/bad' is not a valid destination");
    const tx = await client.begin();
    await tx.publish(QUEUE, 'good');
    await tx.publish('/bad', 'bad');
    expect(await watch(tx.commit())()).toEqual(['BROKER_ERROR']);
    expect(broker.frames('COMMIT')).toEqual([]);
    expect(broker.last('ABORT').headers.transaction).toBe(broker.last('SEND').headers.transaction);
  });
});

describe('an ack in a transaction', () => {
  it('is unsupported on Artemis, where sends still commit', async () => {
    const { broker, tx, a } = await begun({ as: 'artemis' });
    expect(() => tx.ack(a)).toThrow(failure('UNSUPPORTED'));
    await tx.publish(QUEUE, 'x');
    await tx.commit();
    expect(await broker.heard()).toEqual(['SEND x', 'COMMIT']);
  });

  it('takes only a received message', async () => {
    const { tx, a } = await begun();
    expect(() => tx.ack({ ...a })).toThrow(failure('INVALID_OPTION'));
  });

  it('settles a message at most once', async () => {
    const { broker, tx, a, b } = await begun();
    expect([a.ack(), tx.ack(a), tx.ack(b), tx.ack(b), b.ack()]).toEqual([true, false, true, false, false]);
    await tx.commit();
    expect(await broker.heard()).toEqual(['ACK a', 'ACK b', 'COMMIT']);
  });

  it.each(['commit', 'abort'])('keeps its subscription open until the %s', async (end) => {
    const { tx, a, subscription } = await begun();
    tx.ack(a);
    const closed = watch(subscription.close());
    expect(await closed()).toEqual(['pending']);
    await tx[end]();
    expect(await closed()).toEqual(['resolved']);
  });

  it('fails, and so does the commit, once the subscription is closed', async () => {
    const { broker, tx, a, b, subscription, advance } = await begun();
    tx.ack(a);
    watch(subscription.close({ timeout: 50 }));
    await advance(50);
    expect(() => tx.ack(b)).toThrow(failure('CLOSED'));
    expect([await watch(tx.commit())(), await broker.heard()]).toEqual([
      ['CLOSED'],
      ['UNSUBSCRIBE', 'ABORT'],
    ]);
  });

  it.each([
    ['plain', ['ACK b', 'COMMIT']],
    ['rabbitmq', ['COMMIT', 'ACK a', 'ACK b']],
  ])('covers the earlier messages, and no later one, in client mode on %s', async (as, frames) => {
    const { broker, tx, a, b, c } = await begun({ as, ack: 'client' });
    tx.ack(b);
    await tx.commit();
    expect([await broker.heard(), a.ack(), c.ack()]).toEqual([frames, false, true]);
  });

  it('is unsupported on STOMP 1.0 if it would cover an unfinished message', async () => {
    const { broker, tx, b } = await begun({ version: '1.0' });
    tx.ack(b);
    expect([await watch(tx.commit())(), await broker.heard()]).toEqual([['UNSUPPORTED'], ['ABORT']]);
  });

  it('is unsupported in client mode if it would cover a message of another transaction', async () => {
    const { client, tx, a, b } = await begun({ ack: 'client' });
    (await client.begin()).ack(a);
    tx.ack(b);
    await expect(tx.commit()).rejects.toMatchObject(code('UNSUPPORTED'));
  });

  it('covers a finished message between its own on STOMP 1.0', async () => {
    const { broker, tx, a, b, c } = await begun({ version: '1.0' });
    expect([tx.ack(a), b.ack(), tx.ack(c)]).toEqual([true, true, true]);
    await tx.commit();
    expect(await broker.heard()).toEqual(['ACK c', 'COMMIT']);
  });

  it('holds back a later cumulative ack until the commit', async () => {
    const { broker, tx, a, b } = await begun({ ack: 'client' });
    expect([tx.ack(a), b.ack(), await broker.heard()]).toEqual([true, true, []]);
    await tx.commit();
    expect(await broker.heard()).toEqual(['ACK a', 'COMMIT', 'ACK b']);
  });

  it('is refused for a message of another connection', async () => {
    const [ours, theirs] = [await scriptedClient(), await scriptedClient()];
    const [message] = (await theirs.received(['a'])).messages;
    const tx = await ours.client.begin();
    expect(() => tx.ack(message)).toThrow(expect.objectContaining(code('CONNECTION_LOST')));
    await tx.commit();
    expect([await ours.broker.heard(), message.ack()]).toEqual([['BEGIN', 'COMMIT'], true]);
  });
});

describe('a transaction on RabbitMQ', () => {
  it('acknowledges nothing if a send is refused after COMMIT', async () => {
    const { broker, tx, a } = await begun({ as: 'rabbitmq' });
    broker.withhold('SEND');
    await tx.publish('/exchange/gone', 'x');
    tx.ack(a);
    const outcome = watch(tx.commit());
    await broker.error("NOT_FOUND - no exchange 'gone'");
    expect([await outcome(), broker.frames('ACK'), a.ack()]).toEqual([['BROKER_ERROR'], [], true]);
  });

  it('acknowledges nothing if the subscription ends before the sends are confirmed', async () => {
    const { broker, tx, a } = await begun({ as: 'rabbitmq' });
    broker.withhold('SEND');
    await tx.publish(QUEUE, 'x');
    tx.ack(a);
    const outcome = watch(tx.commit());
    await broker.error('Server cancelled subscription', { subscription: a.headers.subscription });
    await broker.confirm('SEND');
    expect([await outcome(), broker.frames('ACK')]).toEqual([['OUTCOME_UNKNOWN'], []]);
  });

  it('ends every transaction that it begins, and only its own with COMMIT', async () => {
    const { broker, tx } = await begun({ as: 'rabbitmq' });
    await tx.publish(QUEUE, 'x');
    await tx.commit();
    const ids = (command) => broker.frames(command).map(({ headers }) => headers.transaction);
    expect(ids('BEGIN')).toEqual([...ids('COMMIT'), ...ids('ABORT')]);
    expect([ids('COMMIT'), new Set(ids('BEGIN')).size]).toEqual([ids('SEND'), ids('BEGIN').length]);
  });

  it.each([
    ['the refusal of a send', "'/bad' is not a valid destination", 'BROKER_ERROR'],
    ['a timeout', undefined, 'TIMEOUT'],
  ])('reports %s, and does not commit, if the broker then falls silent', async (_, words, expected) => {
    const { broker, tx, advance } = await begun({ as: 'rabbitmq' });
    broker.withhold(() => true);
    await tx.publish('/bad', 'x');
    const outcome = watch(tx.commit({ timeout: 50 }));
    if (words) await broker.error(words);
    await advance(50);
    await advance(0);
    expect([await outcome(), broker.frames('COMMIT')]).toEqual([[expected], []]);
  });

  it('acknowledges only after its sends are confirmed', async () => {
    const { broker, client, received } = await scriptedClient({ as: 'rabbitmq' });
    const [message] = (await received(['a'])).messages;
    broker.withhold('SEND');
    const tx = await client.begin();
    await tx.publish(QUEUE, 'x');
    tx.ack(message);
    const outcome = watch(tx.commit());
    expect((await broker.heard()).at(-1)).toBe('COMMIT');
    expect([broker.frames('ACK'), await outcome()]).toEqual([[], ['pending']]);
    await broker.confirm('SEND');
    expect([await broker.heard(), await outcome()]).toEqual([['ACK a'], ['resolved']]);
    expect(broker.last('ACK').headers.transaction).toBeUndefined();
  });
});

describe('transaction()', () => {
  it.each(['awaits', 'does not await'])(
    'resolves, and commits once, if its work %s a commit',
    async (how) => {
      const { broker, client } = await scriptedClient();
      const result = await client.transaction(async (tx) => {
        const committed = tx.commit();
        if (how === 'awaits') await committed;
        return 42;
      });
      expect([result, await broker.heard()]).toEqual([42, ['BEGIN', 'COMMIT']]);
    },
  );

  it('writes nothing if its signal has aborted, and nor does any other call', async () => {
    const { broker, client } = await scriptedClient({ as: 'rabbitmq' });
    await client.subscribe('/topic/a', { durable: 'mine' });
    const options = { signal: AbortSignal.abort(new Error('stopped')) };
    const outcomes = watch(
      client.transaction(() => {}, options),
      client.deleteDurable('/topic/a', 'mine', options),
      client.request(QUEUE, 'x', options),
      client.publish(QUEUE, 'x', options),
    );
    expect([await outcomes(), await broker.heard()]).toEqual([Array(4).fill('stopped'), []]);
  });

  it('aborts after an ERROR that might refuse one of its sends', async () => {
    const { broker, client } = await scriptedClient({ as: 'rabbitmq' });
    broker.refuse('SEND bad', 'Processing error');
    const work = (tx) => Promise.all([tx.publish(QUEUE, 'good'), tx.publish(QUEUE, 'bad')]);
    expect([await watch(client.transaction(work))(), broker.frames('COMMIT')]).toEqual([
      ['BROKER_ERROR'],
      [],
    ]);
  });
});

it('does not commit in the turn in which a traced publish has failed', async () => {
  const { broker, tx } = await begun({ instrumentation: testTelemetry().instrumentation });
  const outcomes = watch(tx.publish(QUEUE, 'x', { delay: 1 }), tx.commit());
  expect([await outcomes(), await broker.heard()]).toEqual([['UNSUPPORTED', 'UNSUPPORTED'], ['ABORT']]);
});

it('writes nothing for a transaction whose signal aborts in the turn that began it', async () => {
  const { broker, client } = await scriptedClient();
  const cancel = new AbortController();
  const outcome = watch(client.transaction(() => {}, { signal: cancel.signal }));
  cancel.abort(new Error('stopped'));
  expect([await outcome(), await broker.heard()]).toEqual([['stopped'], []]);
});

it.each([
  ['plain', 'tx-1'],
  ['activemq', undefined],
])('on %s acknowledges around a message that was NACKed, in client mode', async (as, transaction) => {
  const { broker, tx, a, b, c } = await begun({ as, ack: 'client' });
  expect([tx.ack(a), b.nack(), tx.ack(c)]).toEqual([true, true, true]);
  await tx.commit();
  expect([await broker.heard(), broker.last('NACK').headers.transaction]).toEqual([
    ['ACK a', 'NACK b', 'ACK c', 'COMMIT'],
    transaction,
  ]);
});
