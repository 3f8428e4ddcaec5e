import { describe, expect, it } from 'vitest';
import { scriptedClient, watch } from '../../support/scripted-broker.js';

const QUEUE = '/queue/a';
const RESEND = { resend: true };

describe('a publish', () => {
  it('has an unknown outcome if it times out after it was written', async () => {
    const { broker, client, advance } = await scriptedClient();
    broker.withhold('SEND');
    const published = client.publish(QUEUE, 'a', { timeout: 500 });
    const outcome = watch(published);
    await advance(499);
    expect(await outcome()).toEqual(['pending']);
    await advance(1);
    await expect(published).rejects.toMatchObject({ code: 'OUTCOME_UNKNOWN', cause: { code: 'TIMEOUT' } });
    expect(client.stats()).toMatchObject({ outboxBytes: 0, pendingReceipts: 0 });
  });
});

describe('resending', () => {
  it('puts the unconfirmed messages, in order, before those that were never written', async () => {
    const { broker, client, advance } = await scriptedClient({ buffers: { outbound: 2 ** 22 } });
    const answer = broker.withhold('SEND');
    const large = 'b'.repeat(2 ** 20);
    await broker.drop();
    const outcomes = watch(...['a', large, 'c'].map((body) => client.publish(QUEUE, body, RESEND)));
    // The large body fills the link, so `c` still waits when the link goes.
    const stay = broker.on('SEND', (frame) => frame.body.length > 1 && broker.cut());
    await advance(100);
    expect((await broker.heard()).map((line) => line.slice(0, 6))).toEqual(['SEND a', 'SEND b']);
    stay();
    answer();
    await advance(100);
    expect((await broker.heard()).map((line) => line.slice(0, 6))).toEqual(['SEND a', 'SEND b', 'SEND c']);
    expect(await outcomes()).toEqual(['resolved', 'resolved', 'resolved']);
  });
});
