import { describe, expect, it } from 'vitest';
import { code } from '../support/helpers.js';
import { scriptedClient, watch } from '../support/scripted-broker.js';

const QUEUE = '/queue/out';

describe('a commit', () => {
  it.each(['plain', 'rabbitmq'])('fails and aborts if %s refused one of the sends', async (as) => {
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
