import { describe, expect, it } from 'vitest';
import { code, collector, gate, settle } from '../../support/helpers.js';
import { scriptedClient } from '../../support/scripted-broker.js';

/** A consumer with one message in a handler that lasts until it is let go. */
async function atWork({ as = 'rabbitmq', batch, ...options } = {}) {
  const { broker, client, advance } = await scriptedClient({ as });
  const [messages, end] = [collector(), gate()];
  const handler = (given) => {
    messages.push([given].flat()[0]);
    return end.opened;
  };
  const consumer = await (batch
    ? client.consumeBatch('/queue/a', handler, { size: 1 })
    : client.consume('/queue/a', handler, options));
  await broker.deliver('job');
  return { broker, client, advance, consumer, message: messages.items[0], end };
}

describe.each([true, false])('message.signal, read early: %s,', (early) => {
  async function reasonAfter(options, act) {
    const scene = await atWork(options);
    const signal = early && scene.message.signal;
    await act(scene);
    await settle();
    const { reason } = signal || scene.message.signal;
    scene.end.open();
    return reason?.code;
  }
  const drop = ({ broker }) => broker.drop();

  it.each([{}, { batch: true }])('aborts when the connection is lost, given %j', async (options) => {
    expect(await reasonAfter(options, drop)).toBe('CONNECTION_LOST');
  });

  it.each([{ ack: 'auto' }, { as: 'plain' }])(
    'stays if the message may not come again: %j',
    async (options) => {
      expect(await reasonAfter(options, drop)).toBeUndefined();
    },
  );

  it('stays for a message that was acknowledged', async () => {
    expect(await reasonAfter({}, (scene) => scene.message.ack() && drop(scene))).toBeUndefined();
  });

  it.each(['consumer', 'client'])('aborts only once %s.close() has stopped waiting', async (which) => {
    const close = (time) => async (scene) => {
      scene[which].close({ timeout: 1000 });
      await scene.advance(time);
    };
    expect(await reasonAfter({ ack: 'auto' }, close(999))).toBeUndefined();
    expect(await reasonAfter({ ack: 'auto' }, close(1000))).toBe('CLOSED');
  });

  it('stays for a handler that has finished', async () => {
    const finishAndClose = ({ end, client }) => client.close(end.open());
    expect(await reasonAfter({}, finishAndClose)).toBeUndefined();
  });
});

it('gives a message of a subscription a signal, which a program may replace', async () => {
  const { broker, received } = await scriptedClient({ as: 'rabbitmq' });
  const [one, other] = (await received(['a', 'b'])).messages;
  other.signal = 'mine';
  await broker.drop();
  expect([one.signal.aborted, other.signal]).toEqual([true, 'mine']);
});

describe('requeue({ delay })', () => {
  const STOMP = { 'content-type': 'text/plain' };

  it('asks the broker for the delay, except for a dead letter', async () => {
    const { broker, received } = await scriptedClient({ as: 'activemq' });
    const { messages } = await received(['a', 'b'], { headers: STOMP });
    await messages[0].requeue({ delay: 5000 });
    await messages[1].requeue({ delay: 5000, maxRedeliveries: 0 });
    expect(broker.frames('SEND').map(({ headers }) => headers.AMQ_SCHEDULED_DELAY)).toEqual([
      '5000',
      undefined,
    ]);
  });

  it('keeps the group on Classic', async () => {
    const { broker, received } = await scriptedClient({ as: 'activemq' });
    const { messages } = await received(['a'], { headers: { ...STOMP, _AMQ_GROUP_ID: 'g' } });
    await messages[0].requeue({ delay: 5000 });
    expect(broker.last('SEND').headers).toMatchObject({ JMSXGroupID: 'g', _AMQ_GROUP_ID: 'g' });
  });

  it.each([
    ['rabbitmq', '/queue/a'],
    ['artemis', 'queue-or-topic'],
  ])('is unsupported on %s for %s, and leaves the message open', async (as, destination) => {
    const { broker, received } = await scriptedClient({ as });
    const [message] = (await received(['a'], { destination, headers: STOMP })).messages;
    await expect(message.requeue({ delay: 1 })).rejects.toMatchObject(code('UNSUPPORTED'));
    expect([await broker.heard(), message.ack()]).toEqual([[], true]);
  });
});
