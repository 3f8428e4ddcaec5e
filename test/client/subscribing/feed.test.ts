// A feed with no prefetch that comes faster than its handler computes.
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { collector, range, settle, testClient } from '../../support/helpers.js';
import { puppet } from '../../support/simulation.js';

const READERS = {
  'an async handler': (client, work) => client.consume('/topic/feed', async () => work(), { ack: 'auto' }),
  'a loop': async (client, work) => {
    const subscription = await client.subscribe('/topic/feed', { ack: 'auto' });
    (async () => {
      for await (const _ of subscription) work();
    })();
  },
};

describe.each(Object.entries(READERS))('with %s', (_, read) => {
  /** Each message takes `cost` ms of a simulated wall clock. `offer()` writes what a socket would read in one turn. */
  async function feed(cost, options) {
    const far = puppet(options);
    const client = await testClient({ transport: far.transport });
    const confirm = () => far.say(`RECEIPT\nreceipt-id:${far.frames.at(-1).headers.receipt}\n\n\0`);
    const confirmed = (call) =>
      settle()
        .then(confirm)
        .then(() => call);
    let [now, handled] = [0, 0];
    const wall = vi.spyOn(Date, 'now').mockImplementation(() => now);
    onTestFinished(() => wall.mockRestore());
    await confirmed(read(client, () => (now = cost * ++handled)));
    const chunk = 'MESSAGE\nsubscription:1\n\n1\0'.repeat(200);
    async function offer() {
      for (let reads = 0; reads < 16 && !far.paused; reads++) await Promise.resolve(far.say(chunk));
      await settle(1);
    }
    return { far, client, confirm, confirmed, offer, handled: () => handled };
  }

  it('reading does not run ahead', async () => {
    const { client, offer, handled } = await feed(0.1);
    let deepest = 0;
    while (handled() < 20_000)
      await offer().then(() => (deepest = Math.max(deepest, client.stats().inboundBytes)));
    expect(deepest).toBeLessThan(2 ** 21);
  });

  it('a receipt is read at once', async () => {
    const { client, confirm, offer, handled } = await feed(1);
    await offer();
    const published = client.publish('/queue/a', '');
    await settle(2).then(confirm);
    await published;
    expect(handled()).toBeLessThan(200);
  });

  it('another consumer does not wait for the whole backlog of a slow one', async () => {
    const { far, client, confirmed, offer, handled } = await feed(5);
    const others = collector();
    await confirmed(client.consume('/topic/other', () => others.push(handled()), { ack: 'auto' }));
    await offer();
    far.say('MESSAGE\nsubscription:2\n\n1\0');
    expect((await others.count(1))[0]).toBeLessThan(400);
  });

  it('another consumer whose messages come one by one does not wait once for each', async () => {
    const { far, client, confirmed, offer, handled } = await feed(1);
    const others = collector();
    await confirmed(client.consume('/topic/other', () => others.push(handled()), { ack: 'auto' }));
    await offer();
    for (const _ of range(20)) far.say('MESSAGE\nsubscription:2\n\n1\0');
    expect((await others.count(20))[19]).toBeLessThan(400);
  });

  it('a socket that cannot pause stays open', async () => {
    const { client, offer } = await feed(0.1, { pausable: false });
    for (const _ of [1, 2, 3]) await offer();
    expect([client.state, client.errors.items]).toEqual(['connected', []]);
  });
});
