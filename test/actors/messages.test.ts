import { spawnNetwork } from 'stomp-actors';
import { FrameDecoder, frames } from 'stomp-actors/protocol';
import { expect, it, onTestFinished } from 'vitest';
import { range, settle, testNetwork, text } from '../support/helpers.js';
import { puppet, simulatedTime } from '../support/simulation.js';

const BEATING = 'CONNECTED\nversion:1.2\nheart-beat:10000,10000\n\n\0';

/** A Network whose messages are recorded. Their memory is used again, so it is copied at once. */
async function inspected(options) {
  const [peer, time] = [puppet({ greeting: BEATING }), simulatedTime()];
  const seen = { batches: [], chunks: [], routes: new Set() };
  const inspect = ({ type, actorRef, event }) => {
    if (type !== '@xstate.event') return;
    seen.routes.add(`${event.type} to ${actorRef.id}`);
    if (event.type === 'write') seen.batches.push(text(Buffer.concat(event.batch.open())));
    if (event.type === 'chunk') seen.chunks.push(Buffer.from(event.chunk.open()));
  };
  const run = testNetwork({ transport: peer.transport, clock: time.clock, inspect, ...options });
  return { ...run, ...time, peer, seen, out: await run.sender() };
}

it('writes to the socket exactly the batches that Sender got in messages, one for each write', async () => {
  const { peer, seen, out, advance, network } = await inspected();
  for (const n of range(100)) out.write([frames.send('d', `${n}`)]);
  await advance(7000);
  network.close();
  await settle();
  expect(peer.writes.map((wire) => wire.split('\n')[0])).toEqual(['CONNECT', 'SEND', '', 'DISCONNECT']);
  expect(seen.batches).toEqual(peer.writes);
  expect([...seen.routes]).toContain('write to sender');
});

it('gives the listener exactly the frames of the chunks that Parser got in messages', async () => {
  const { peer, seen, frames: heard } = await inspected();
  for (const wire of ['MESSAGE\na:1\n\nsp', 'lit\0MESSAGE\n\ntwo\0', 'RECEIPT\nreceipt-id:r\n\n\0'])
    peer.say(wire);
  const plain = (list) => list.map((frame) => ({ ...frame, body: text(frame.body) }));
  expect(heard.items).toHaveLength(4);
  expect(plain(heard.items)).toEqual(plain(new FrameDecoder().decode(Buffer.concat(seen.chunks)).frames));
  expect([...seen.routes]).toContain('chunk to parser');
});

it('returns a chunk to Receiver in a message', async () => {
  const { peer, seen } = await inspected();
  let returned = false;
  peer.dials[0].received(Buffer.from('MESSAGE\ncontent-length:9\n\nhalf'), () => (returned = true));
  expect([returned, seen.routes.has('chunkReturned to receiver')]).toEqual([true, true]);
});

it('changes nothing in the context of Network while data flows', async () => {
  const { peer, out, network } = await inspected();
  const context = () => JSON.stringify(network.actor.getSnapshot().context);
  const before = context();
  out.write([frames.send('d')]);
  peer.say('MESSAGE\n\nx\0\n\n');
  await out.drained();
  expect(context()).toBe(before);
});

it('has exact stats at every moment, within the listener too', async () => {
  const [peer, during] = [puppet(), []];
  const run = testNetwork({ transport: peer.transport, listener: () => during.push(run.network.stats()) });
  const out = await run.sender();
  const before = run.network.stats();
  out.write([frames.send('d', 'x')]);
  const bytes = 'SEND\ndestination:d\ncontent-length:1\n\nx\0'.length;
  expect(run.network.stats()).toEqual({ ...before, framesSent: 2, bufferedBytes: bytes });
  await out.drained();
  peer.say('MESSAGE\n\n\0');
  expect(during[1]).toEqual({
    ...before,
    framesSent: 2,
    bytesSent: before.bytesSent + bytes,
    framesReceived: 2,
    bytesReceived: before.bytesReceived + 10,
  });
});

it('is not affected by later changes to the options', async () => {
  const [peer, commands] = [puppet({ greeting: BEATING }), []];
  const options = {
    transport: peer.transport,
    versions: ['1.2'],
    onFrame: ({ command }) => commands.push(command),
    listener: ({ sender }) => sender?.write([frames.send('d')]),
  };
  const network = spawnNetwork(options);
  onTestFinished(() => void network.actor.stop());
  options.versions[0] = '1.0';
  Object.assign(options, { crlf: true, onFrame: undefined });
  await settle();
  expect([network.state, commands]).toEqual(['heartbeating', ['CONNECT', 'CONNECTED', 'SEND']]);
  expect(peer.writes[1]).not.toContain('\r');
});

it('writes within one tick, so a stop in that tick drops nothing', async () => {
  const { peer, out, network } = await inspected();
  await new Promise((stopped) =>
    setImmediate(() => {
      out.write([frames.send('d')]);
      process.nextTick(() => stopped(network.actor.stop()));
    }),
  );
  expect(peer.frames.at(-1).command).toBe('SEND');
});

it('keeps to options that are inherited', async () => {
  const [heartbeat, limits] = [Object.create({ send: 0, receive: 0 }), Object.create({ bodyBytes: 1 })];
  const { peer, advance, ended } = await inspected({ heartbeat, limits });
  await advance(60_000);
  peer.say('MESSAGE\n\nxx\0');
  expect([peer.writes.length, (await ended()).error.code]).toEqual([1, 'LIMIT_EXCEEDED']);
});

it('counts a write once, however often the link calls done', async () => {
  const peer = puppet();
  const twice = (link) => ({ write: (pieces, done) => link.write(pieces, () => [done(), done()]) });
  const transport = (dial) => peer.transport({ ...dial, opened: (link) => dial.opened(twice(link)) });
  const { network, sender } = testNetwork({ transport });
  await sender();
  expect(network.stats()).toMatchObject({ bytesSent: peer.writes[0].length, bufferedBytes: 0 });
});
