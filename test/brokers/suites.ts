import { gunzipSync, gzipSync } from 'node:zlib';
import { frames as build } from 'stomp-actors/protocol';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { collector, nextEvent, range, testClient, testNetwork, text, unique } from '../support/helpers.js';

export const GUEST = { login: 'guest', passcode: 'guest' };

/** Runs a server for the tests of the enclosing suite, and returns the function that gives it. */
export function useServer(start) {
  let server;
  beforeAll(async () => {
    server = await start();
  });
  afterAll(() => server?.stop());
  return () => server;
}

/** The actor API on each version. */
export function networkSuite(server) {
  describe.each(['1.0', '1.1', '1.2'])('a Network on STOMP %s', (version) => {
    it('subscribes, sends text and gzip, receives and acks', async () => {
      const { network, frames, sender, ended } = testNetwork({
        url: server().url,
        ...GUEST,
        versions: [version],
      });
      const queue = unique();
      const out = await sender();
      out.write([
        build.subscribe('0', queue, 'client'),
        build.send(queue, 'zażółć'),
        build.send(queue, gzipSync('packed')),
      ]);
      const [connected, first, second] = await frames.count(3);
      expect([connected.headers.version, text(first.body), text(gunzipSync(second.body))]).toEqual([
        version,
        'zażółć',
        'packed',
      ]);
      out.write([build.ack(second, version, { receipt: 'acked' })]);
      expect((await frames.count(4))[3]).toMatchObject({
        command: 'RECEIPT',
        headers: { 'receipt-id': 'acked' },
      });
      await network.close();
      expect(await ended()).toEqual({ type: 'disconnect', reason: 'closed' });
    });
  });

  it('stays alive on heart-beats alone, on each version', async () => {
    const heartbeat = { send: 1000, receive: 1000 };
    const runs = ['1.0', '1.1', '1.2'].map(async (version) => {
      const { network } = testNetwork({ url: server().url, ...GUEST, versions: [version], heartbeat });
      const beats = collector();
      network.actor.on('heartbeat', ({ direction }) => beats.push(direction));
      await beats.until((all) => all.filter((way) => way === 'out').length >= 7 && all.includes('in'));
      return network.state;
    });
    expect(await Promise.all(runs)).toEqual(Array(3).fill('heartbeating'));
  });
}

export function restartTest(server, signal = 'SIGKILL') {
  it('carries a worker through a restart of the broker', async () => {
    const [input, output] = [unique(), unique()];
    const client = await testClient({ url: server().url, ...GUEST, reconnect: { maxDelay: 300 } });
    const results = collector();
    await Promise.all(range(50).map((n) => client.publish(input, `${n}`)));
    await client.consume(output, (message) => results.push(message.json()));
    const back = nextEvent(client, 'connect');
    await server().kill(signal);
    const offline = range(50).map((n) =>
      client.publish(input, `${50 + n}`, { resend: true, timeout: 50_000 }),
    );
    const worker = client.consume(
      input,
      (message) => client.publish(output, message.body, { resend: true }),
      { timeout: 50_000 },
    );
    await Promise.all([server().start(), back, worker, ...offline]);
    await results.until((all) => new Set(all).size === 100);
    expect([...new Set(results.items)].toSorted((a, b) => a - b)).toEqual(range(100));
  });
}
