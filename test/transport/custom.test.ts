import fc from 'fast-check';
import { encodeFrame, frames } from 'stomp-actors/protocol';
import { expect, it } from 'vitest';
import { settle, testNetwork, text } from '../support/helpers.js';
import { puppet } from '../support/simulation.js';

async function open() {
  const far = puppet();
  const run = testNetwork({ transport: far.transport });
  await run.frames.count(1);
  return {
    ...run,
    dial: far.dials[0],
    bodies: async (count) => (await run.frames.count(count + 1)).slice(1).map(({ body }) => text(body)),
  };
}

it('gives a chunk back only when nothing refers to it', async () => {
  let givenBack = 0;
  const streams = fc.array(fc.tuple(fc.integer({ min: 0, max: 90_000 }), fc.boolean()), { maxLength: 8 });
  await fc.assert(
    fc.asyncProperty(streams, fc.integer({ min: 200, max: 70_000 }), async (shapes, chunkBytes) => {
      const { dial, bodies } = await open();
      const sent = shapes.map(([size, contentLength], n) => ({
        command: 'MESSAGE',
        body: `${n}`.repeat(size),
        contentLength,
      }));
      const wire = Buffer.concat(sent.map((frame) => encodeFrame(frame)));
      for (let at = 0; at < wire.length; at += chunkBytes) {
        const chunk = new Uint8Array(wire.subarray(at, at + chunkBytes));
        dial.received(chunk, () => chunk.fill(++givenBack));
      }
      expect(await bodies(sent.length)).toEqual(sent.map(({ body }) => body));
    }),
  );
  expect(givenBack).toBeGreaterThan(0);
});

it('takes chunks straight from an emitter that passes more arguments', async () => {
  const { dial, bodies } = await open();
  for (const piece of ['MESSAGE\ncontent-length:2\n\na', 'b\0']) dial.received(Buffer.from(piece), true);
  expect(await bodies(1)).toEqual(['ab']);
});

it('lets a listener write when the answer to CONNECT comes within the write itself', async () => {
  const { transport, writes } = puppet();
  testNetwork({ transport, listener: ({ sender }) => sender?.write([frames.subscribe('0', 'd')]) });
  await settle();
  expect(writes.map((wire) => wire.split('\n')[0])).toEqual(['CONNECT', 'SUBSCRIBE']);
});
