// Runs one scenario under a small heap, and prints what happened as JSON.
import { createHash, randomBytes } from 'node:crypto';
import { getEventListeners, once } from 'node:events';
import { createServer } from 'node:net';
import { Readable } from 'node:stream';
import { connect } from 'stomp-actors';
import { startBroker } from 'stomp-actors/testing';

const next = (client, type) =>
  new Promise((resolve) => {
    const off = client.on(type, (event) => resolve(event, off()));
  });

/** A server that sends `start`, then 512 MiB of `filler`, then hangs up. */
async function flood(start, filler) {
  const block = Buffer.alloc(filler.length * 65_536, filler);
  function* stream() {
    yield Buffer.from(start);
    for (let sent = 0; sent < 2 ** 29; sent += block.length) yield block;
  }
  const server = createServer((socket) => {
    socket.on('error', () => {}).once('data', () => socket.write('CONNECTED\nversion:1.2\n\n\0'));
    server.once('flood', () => Readable.from(stream()).pipe(socket));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const client = await connect(`stomp://127.0.0.1:${server.address().port}`, { reconnect: false });
  server.emit('flood');
  const { error } = await next(client, 'disconnect');
  server.close();
  return { code: error.code, message: error.message };
}

async function large() {
  const broker = await startBroker({ record: false });
  const client = await connect(broker.url);
  const body = randomBytes(100 * 2 ** 20);
  const digest = (bytes) => createHash('sha1').update(bytes).digest('hex');
  await client.publish('/queue/large', body);
  const intact = digest((await (await client.subscribe('/queue/large')).receive()).body) === digest(body);
  await client.close();
  await broker.close();
  return { intact };
}

async function leaks(reconnects, messages) {
  const broker = await startBroker({ record: false });
  const client = await connect(broker.url, { reconnect: { initialDelay: 0 } });
  const { signal } = new AbortController();
  let received = 0;
  await client.consume('/queue/a', () => received++, { prefetch: 1000 });

  async function churn(drops, count) {
    for (let n = 0; n < drops; n++) {
      broker.dropConnections();
      await next(client, 'connect');
      await client.publish('/topic/none', '', { signal });
    }
    for (let n = 0; n < count; n += 500) {
      await Promise.all(Array.from({ length: 500 }, () => client.publish('/queue/a', 'x', { signal })));
    }
    while (broker.depth('/queue/a') > 0) await new Promise(setImmediate);
    globalThis.gc();
    const listeners = getEventListeners(signal, 'abort').length + process.eventNames().length;
    return {
      heap: process.memoryUsage().heapUsed,
      listeners,
      resources: process
        .getActiveResourcesInfo()
        .filter((kind) => kind !== 'Immediate')
        .sort(),
    };
  }
  const result = { before: await churn(500, 20_000), after: await churn(reconnects, messages), received };
  await client.close();
  await broker.close();
  return result;
}

const [scenario, ...args] = JSON.parse(process.argv[2]);
console.log(JSON.stringify(await { flood, large, leaks }[scenario](...args)));
