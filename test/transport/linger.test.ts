import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, it, onTestFinished } from 'vitest';
import { WebSocketServer } from 'ws';
import { CONNECTED, gate, testClient } from '../support/helpers.js';
import { start } from '../support/processes.js';

async function urlOf(scheme, server) {
  await once(server, 'listening');
  onTestFinished(() => void server.close());
  return `${scheme}://127.0.0.1:${server.address().port}`;
}

it('takes the answers that follow a close with no time, without resetting the connection', async () => {
  const [ended, errors] = [gate(), []];
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    socket.on('error', (error) => errors.push(error)).on('close', ended.open);
    socket.once('data', () => socket.write(CONNECTED));
    // A write to a socket that was destroyed succeeds, and makes the next one fail.
    socket.on('end', () => socket.write('\n', () => setImmediate(() => socket.end('\n'))));
  });
  const client = await testClient({ url: await urlOf('stomp', server.listen(0, '127.0.0.1')) });
  await client.close({ timeout: 0 });
  await ended.opened;
  expect(errors).toEqual([]);
});

it.each([
  [
    'stomp',
    () =>
      createServer((socket) =>
        socket
          .on('error', () => {})
          .pause()
          .write(CONNECTED),
      ).listen(0, '127.0.0.1'),
  ],
  [
    'ws',
    () =>
      new WebSocketServer({ port: 0, host: '127.0.0.1' }).on('connection', (ws) => {
        ws.on('error', () => {}).send(CONNECTED);
        ws.pause();
      }),
  ],
])('keeps no process alive for a %s:// server that does not close', async (scheme, serve) => {
  const program = `import { connect } from 'stomp-actors';
    await (await connect('${await urlOf(scheme, serve())}')).close({ timeout: 0 });
    await new Promise(setImmediate);
    console.log(process.getActiveResourcesInfo().filter((name) => /Timeout|TCP/.test(name)));`;
  expect((await start(process.execPath, ['--input-type=module', '-e', program]).done).stdout).toBe('[]\n');
});
