import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { build } from 'esbuild';
import { WebSocket } from 'ws';

const PAGE = `
import { Client } from '@stomp/stompjs';
import { connect } from 'stomp-actors';
const decoder = new TextDecoder();
const clients = {
  async 'stomp-actors'(url) {
    const client = await connect(url, { buffers: { inbound: 2 ** 28 } });
    return (destination, take) => client.consume(destination, (m) => take(m.headers['order-id'], m.text()), { ack: 'auto' });
  },
  async stompjs(url) {
    const client = new Client({ brokerURL: url, logRawCommunication: true });
    await new Promise((onConnect) => Object.assign(client, { onConnect }).activate());
    return (destination, take) => client.subscribe(destination, (m) => take(m.headers['order-id'], decoder.decode(m.binaryBody)));
  },
  async socket(url) {
    const socket = new WebSocket(url);
    await new Promise((open) => (socket.onopen = open));
    return (destination, take) => {
      socket.onmessage = ({ data }) => take('order', data);
      socket.send('SUBSCRIBE\\nid:0\\ndestination:' + destination + '\\n\\n\\0');
    };
  },
};
window.receive = async (name, url, count) => {
  window.consume ??= await clients[name](url);
  await new Promise((done, fail) =>
    consume('/everyday/' + count, (id, text) => (id.length < 5 || text.length < 90 ? fail('A wrong message') : --count || done())));
};`;

/** Chromium without a driver, since those record each WebSocket message on the page's own thread. */
export async function startBrowser() {
  const stdin = { contents: PAGE, resolveDir: process.cwd() };
  const [{ text }] = (await build({ stdin, bundle: true, minify: true, write: false, tsconfigRaw: '{}' }))
    .outputFiles;
  const site = createServer((_, response) =>
    response.setHeader('content-type', 'text/html').end('<p>'),
  ).listen(0, '127.0.0.1');
  await once(site, 'listening');
  const profile = mkdtempSync(`${tmpdir()}/stomp-bench-`);
  const flags = [
    '--headless',
    '--no-sandbox',
    '--remote-debugging-port=0',
    '--disable-background-networking',
    '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1',
  ];
  const chromium = spawn(process.env.CHROMIUM ?? 'chromium', [...flags, `--user-data-dir=${profile}`], {
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  const address = await new Promise((found, failed) => {
    chromium
      .on('error', failed)
      .stderr.on('data', (line) => /ws:\S+/.test(line) && found(/ws:\S+/.exec(line)[0]));
  });
  const socket = new WebSocket(address);
  await once(socket, 'open');

  const waiting = [];
  socket.on('message', (data) => {
    const { id, error, result } = JSON.parse(data);
    if (error || result?.exceptionDetails) throw new Error(JSON.stringify(error ?? result));
    waiting[id]?.(result);
  });
  const call = (method, params, sessionId) =>
    new Promise((answer) =>
      socket.send(JSON.stringify({ id: waiting.push(answer) - 1, method, params, sessionId })),
    );

  return {
    async measure({ client, url, count }) {
      const { targetId } = await call('Target.createTarget', { url: 'about:blank' });
      const { sessionId } = await call('Target.attachToTarget', { targetId, flatten: true });
      const run = (expression) => call('Runtime.evaluate', { expression, awaitPromise: true }, sessionId);
      const busy = async () =>
        (await call('Performance.getMetrics', {}, sessionId)).metrics.find(
          ({ name }) => name === 'TaskDuration',
        ).value;
      await call('Page.navigate', { url: `http://127.0.0.1:${site.address().port}` }, sessionId);
      await call('Performance.enable', { timeDomain: 'threadTicks' }, sessionId);
      await run(`${text}; receive('${client}', '${url}', ${count / 4})`);
      const before = await busy();
      await run(`receive('${client}', '${url}', ${count})`);
      const thread = (((await busy()) - before) / count) * 1e6;
      await call('Target.closeTarget', { targetId });
      return { thread };
    },
    async stop() {
      call('Browser.close');
      await once(chromium, 'exit');
      site.close();
      rmSync(profile, { recursive: true, maxRetries: 5 });
    },
  };
}
