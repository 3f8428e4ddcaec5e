import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { gunzipSync, gzipSync } from 'node:zlib';
import { frames as build } from 'stomp-actors/protocol';
import { describe, expect, it } from 'vitest';
import { collector, nextEvent, range, testClient, testNetwork, text, unique } from '../support/helpers.js';
import { JMS_CLASS_PATH } from './servers/activemq.js';

export const GUEST = { login: 'guest', passcode: 'guest' };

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

export function jmsTypesTest(server, jmsName) {
  it('gives a JMS consumer a text message for a string and a bytes message for bytes', async () => {
    const queue = unique();
    const client = await testClient({ url: server().url, ...GUEST });
    await client.publish(queue, 'é');
    await client.publish(queue, Uint8Array.of(0, 255));
    await client.publish(queue, 'a', { messageType: 'bytes' });
    await client.publish(queue, Buffer.from('b'), { messageType: 'text' });
    const args = ['-cp', JMS_CLASS_PATH, 'PrintTypes', server().jmsUrl, jmsName(queue), '4'];
    const { stdout } = await promisify(execFile)('java', args);
    expect(stdout.match(/^(text|bytes) .*/gm)).toEqual(['text c3a9', 'bytes 00ff', 'bytes 61', 'text 62']);
  });
}
