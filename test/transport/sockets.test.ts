import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer as createTcpServer } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';
import { encodeFrame, FrameDecoder, frames } from 'stomp-actors/protocol';
import { describe, expect, it, onTestFinished } from 'vitest';
import { makeCertificates } from '../support/certificates.js';
import { CONNECTED, collector, gate, range, settle, testNetwork } from '../support/helpers.js';

const { ca, server: identity } = await makeCertificates();
const MIB = 2 ** 20;
const message = (body) => encodeFrame({ command: 'MESSAGE', body });
const allEqual = (received, bodies) => received.every(({ body }, n) => bodies[n].equals(body));

describe.each([
  ['stomp', () => createTcpServer(), 'connection'],
  ['stomps', () => createTlsServer(identity), 'secureConnection'],
])('a %s:// socket', (scheme, createServer, accepted) => {
  async function open(options) {
    const server = createServer().listen(0, '127.0.0.1');
    await once(server, 'listening');
    const url = `${scheme}://localhost:${server.address().port}`;
    const run = testNetwork({ url, tls: { ca }, socket: { family: 4 }, ...options });
    const [far] = await once(server, accepted);
    server.close();
    onTestFinished(() => void far.destroy());
    await once(
      far.on('error', () => {}),
      'data',
    );
    far.pause().write(CONNECTED);
    await run.frames.count(1);
    return { ...run, far, messages: async (count) => (await run.frames.count(count + 1)).slice(1) };
  }

  it('never overwrites a body, whatever it or another socket reads next', async () => {
    const runs = [await open(), await open()].map((run) => ({ ...run, bodies: [] }));
    for (const burst of [1, 1, 600, 1, 600, 1]) {
      await Promise.all(
        runs.map(({ far, bodies, messages }) => {
          const more = range(burst).map((n) => randomBytes(n % 20 < 17 ? 1000 : 150_000));
          far.write(Buffer.concat(more.map(message)));
          return messages(bodies.push(...more));
        }),
      );
    }
    for (const { bodies, messages } of runs) expect(allEqual(await messages(1204), bodies)).toBe(true);
  });

  it('stops reading behind a busy listener, and then loses nothing', async () => {
    const [busy, paused] = [gate(), gate()];
    const { far, network, messages } = await open({
      buffers: { inbound: MIB },
      listener: () => busy.opened,
      inspect: ({ event }) => event?.type === 'pause' && paused.open(),
    });
    const bodies = range(400).map(() => randomBytes(20_000));
    for (const body of bodies) far.write(message(body));
    await paused.opened;
    await settle(200);
    expect(network.stats().bytesReceived).toBeLessThan(1.25 * MIB);
    busy.open();
    expect(allEqual(await messages(400), bodies)).toBe(true);
  });

  it('keeps what a peer has not taken, and says drained only when it has left', async () => {
    const { far, ...run } = await open();
    const sender = await run.sender();
    const bodies = range(60).map(() => randomBytes(400_000));
    for (const body of bodies) {
      sender.write([frames.send('d', body)]);
      await settle(2);
    }
    expect(sender.bufferedBytes).toBeGreaterThan(0);

    const [decoder, sent] = [new FrameDecoder(), collector()];
    far.on('data', (chunk) => decoder.decode(chunk).frames.forEach(sent.push)).resume();
    await sender.drained();
    expect(sender.bufferedBytes).toBe(0);
    expect(allEqual(await sent.count(60), bodies)).toBe(true);
  });

  it('asks a writer of tiny frames to wait long before they fill the buffer', async () => {
    const sender = await (await open()).sender();
    while (sender.write([frames.send('d', '')]));
    expect(sender.bufferedBytes).toBeLessThan(MIB / 8);
  });
});
