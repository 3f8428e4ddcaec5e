import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { connect, spawnNetwork } from 'stomp-actors';
import { FrameDecoder } from 'stomp-actors/protocol';
import { startBroker } from 'stomp-actors/testing';
import { onTestFinished } from 'vitest';

export const unique = (prefix = '/queue/') => `${prefix}t${randomUUID().slice(0, 8)}`;
export const text = (bytes) => Buffer.from(bytes).toString();
export const range = (length) => Array.from({ length }, (_, index) => index);
export const code = (name) => ({ name: 'StompError', code: name });

/** Lets promises, `nextTick` and `setImmediate` run. In memory that is all the work there is. */
export async function settle(turns = 5) {
  for (let turn = 0; turn < turns; turn++) await new Promise(setImmediate);
}

export function gate() {
  let open;
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  return { open, opened };
}

/** A list that can be awaited until it is long enough, or holds a certain item. */
export function collector() {
  const items = [];
  let changed = gate();
  const until = async (test) => {
    while (!test(items)) await changed.opened;
    return items;
  };
  return {
    items,
    until,
    push(item) {
      items.push(item);
      changed.open();
      changed = gate();
    },
    count: (length) => until(() => items.length >= length),
    find: async (test) => (await until(() => items.some(test))).find(test),
  };
}

export const nextEvent = (client, type) => new Promise((resolve) => client.on(type, resolve));

export async function testBroker(options) {
  const broker = await startBroker(options);
  onTestFinished(() => broker.close());
  return broker;
}

/** A client that is closed after the test, with its `error` events in `errors`. */
export async function testClient(options) {
  const client = await connect(options);
  const errors = collector();
  client.on('error', errors.push);
  onTestFinished(() => client.close({ signal: AbortSignal.abort() }));
  return Object.assign(client, { errors });
}

export function testNetwork(options) {
  const events = collector();
  const frames = collector();
  const network = spawnNetwork({
    ...options,
    listener(event) {
      events.push(event);
      for (const frame of event.frames ?? []) frames.push(frame);
      return options.listener?.(event);
    },
  });
  onTestFinished(() => void network.actor.stop());
  return {
    network,
    events,
    frames,
    sender: async () => (await events.count(1))[0].sender,
    ended: () => events.find(({ type }) => type === 'disconnect'),
  };
}

export const CONNECTED = 'CONNECTED\nversion:1.2\nsession:s\n\n\0';

/** A loopback server that does only what `onFrame(frame, socket)` says. */
export async function scriptedServer(onFrame = () => {}, onConnection = () => {}) {
  const sockets = new Set();
  const server = createServer((socket) => {
    const decoder = new FrameDecoder();
    sockets.add(socket.on('error', () => {}));
    socket.on('data', (chunk) => {
      for (const frame of decoder.decode(chunk).frames) onFrame(frame, socket);
    });
    onConnection(socket);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return `stomp://127.0.0.1:${server.address().port}`;
}
