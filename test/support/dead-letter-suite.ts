// `listen --peek` and `move`, as an operator runs them, on any broker.
import { describe, expect, it, onTestFinished } from 'vitest';
import { collector, range, testClient, unique } from './helpers.js';
import { start } from './processes.js';
import { startProxy } from './proxy.js';

const GUEST = { login: 'guest', passcode: 'guest' };

/** The command, and a client to set its scenes. `url` gives the broker's URL. */
export function operator(url) {
  const launch = (args, STOMP_URL = url()) =>
    start(process.execPath, ['dist/esm/cli/main.js', ...args], {
      env: { STOMP_URL, STOMP_LOGIN: 'guest', STOMP_PASSCODE: 'guest' },
    });
  const open = (options) => testClient({ url: url(), ...GUEST, ...options });

  async function fill(queue, count, optionsFor = () => ({})) {
    const client = await open();
    await Promise.all(range(count).map((n) => client.publish(queue, `${n}`, optionsFor(n))));
  }

  /** Takes all that a queue holds. A marker, sent last, shows where that ends. */
  async function drain(queue, headers = {}) {
    const [client, messages] = [await open(), collector()];
    await client.consume(queue, messages.push, { headers });
    await client.publish(queue, 'end', { headers, priority: client.info.features.priority ? 0 : undefined });
    await messages.until((all) => all.at(-1)?.text() === 'end');
    await client.close();
    return messages.items.slice(0, -1);
  }

  const texts = async (queue) => (await drain(queue)).map((message) => message.text());
  return { launch, run: (...args) => launch(args).done, open, fill, drain, texts };
}

export const cameFrom = (origin) => ({ headers: { 'x-original-destination': origin } });
const numbers = (count) => range(count).map(String);
const linesOf = ({ stdout }) => stdout.split('\n').slice(0, -1);

export function deadLetterSuite(url) {
  const { launch, run, open, fill, drain, texts } = operator(url);

  describe('dead letters on the command line', () => {
    it('are shown, and go back whole, without the marks of their failure', async () => {
      const [queue, dead, worker] = [unique(), unique(), await open()];
      const headers = { tenant: 'zażółć: 1', 'x-requeue-count': '3', JMSXGroupID: 'north' };
      await worker.publish(queue, Uint8Array.of(0, 255), { headers, contentType: 'image/png' });
      await worker.consume(queue, () => Promise.reject(new Error('No stock')), {
        onFailure: { deadLetter: dead },
      });
      await worker.errors.count(1);
      await worker.close();

      const peeked = await run('listen', dead, '--peek', '--json');
      expect([peeked.status, linesOf(peeked).map((line) => JSON.parse(line))]).toMatchObject([
        0,
        [{ headers: { 'x-error': 'No stock' }, body: 'AP8=' }],
      ]);
      expect(await run('move', dead)).toMatchObject({
        status: 0,
        stderr: expect.stringMatching(/^1 moved\n$/m),
      });
      const [back] = await drain(queue);
      const { JMSXGroupID, _AMQ_GROUP_ID, tenant, 'content-type': type } = back.headers;
      expect([[...back.body], JMSXGroupID ?? _AMQ_GROUP_ID, tenant, type]).toEqual([
        [0, 255],
        'north',
        headers.tenant,
        'image/png',
      ]);
      expect(Object.keys(back.headers).filter((name) => /^x-(error|orig|requeue)/.test(name))).toEqual([]);
      expect(await texts(dead)).toEqual([]);
    });

    it('are each shown once, however many there are', async () => {
      const dead = unique();
      await fill(dead, 2500);
      expect(linesOf(await run('listen', dead, '--peek'))).toEqual(numbers(2500));
      expect(linesOf(await run('listen', dead, '--peek', '--count', '3'))).toHaveLength(3);
      expect(await texts(dead)).toHaveLength(2500);
    });

    it('keep their order for each origin, and those that stay hold up no others', async () => {
      const [dead, even, odd] = range(3).map(() => unique());
      await fill(dead, 1200, (n) => (n % 2 ? cameFrom('/topic/news') : {}));
      await fill(dead, 1000, (n) => cameFrom(n % 2 ? odd : even));
      for (const queue of [even, odd]) await drain(queue);
      expect(await run('move', dead)).toMatchObject({
        status: 1,
        stderr: expect.stringMatching(/1000 moved\n600 stayed: .*name a destination\n600 stayed: .*topic/),
      });
      expect([await texts(even), await texts(odd)]).toEqual(
        [0, 1].map((rest) => numbers(1000).filter((n) => n % 2 === rest)),
      );
      expect(await texts(dead)).toHaveLength(1200);
    });

    it('go to a queue that is named, as many as are asked for, and keep their marks', async () => {
      const [dead, parked] = [unique(), unique()];
      await fill(dead, 10, () => cameFrom('/queue/home'));
      expect((await run('move', dead, parked, '--count', '3')).status).toBe(0);
      const moved = (await drain(parked)).map((message) => [
        message.text(),
        message.headers['x-original-destination'],
      ]);
      expect(moved).toEqual(numbers(3).map((text) => [text, '/queue/home']));
      expect(await texts(dead)).toHaveLength(7);
    });

    it('are moved once, while a worker goes on dead-lettering them', async () => {
      const [queue, dead, worker] = [unique(), unique(), await open()];
      await fill(dead, 20, () => cameFrom(queue));
      await worker.consume(queue, () => JSON.parse('{'), { onFailure: { deadLetter: dead } });
      expect(await run('move', dead)).toMatchObject({
        status: 0,
        stderr: expect.stringContaining('20 moved\n20 of those'),
      });
      await worker.close();
      expect([await texts(dead), worker.errors.items.length]).toEqual([numbers(20), 20]);
    });

    it.each(['SIGKILL', 'SIGINT', 'a cut link'])(
      'survive %s in the middle, and a second run finishes',
      async (fault) => {
        const [dead, queue, arrived, proxy] = [unique(), unique(), collector(), await startProxy(url())];
        onTestFinished(() => proxy.close());
        await fill(dead, 3000, () => ({ ...cameFrom(queue), persistent: false }));
        await (await open()).consume(queue, (message) => arrived.push(message.text()));
        const first = launch(['move', dead], proxy.url);
        await arrived.count(100);
        if (fault === 'a cut link') proxy.drop();
        else first.child.kill(fault);
        expect((await first.done).status).toBe({ SIGKILL: null, SIGINT: 130, 'a cut link': 1 }[fault]);
        expect((await run('move', dead)).status).toBe(0);
        await arrived.until((all) => all.length >= 3000 && new Set(all).size === 3000);
        expect(await texts(dead)).toEqual([]);
        if (fault === 'SIGINT') expect(arrived.items).toEqual(numbers(3000));
      },
    );
  });
}
