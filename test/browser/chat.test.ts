import { readFileSync, rmSync } from 'node:fs';
import { afterAll, expect, it, onTestFinished } from 'vitest';
import { startRabbit } from '../brokers/servers/rabbitmq.js';
import { scratchDirectory } from '../brokers/servers/server-process.js';
import { startSpring } from '../brokers/servers/spring.js';
import { startChromium } from '../support/chromium.js';
import { collector, testBroker, testClient, unique } from '../support/helpers.js';
import { bundle, install, pack } from '../support/package.js';
import { start } from '../support/processes.js';

const directory = scratchDirectory('browser');
install(directory, pack(directory), 'react@19', 'react-dom@19');
const script = async (source) => (await bundle(source, directory)).outputFiles[0].text;
const scripts = {
  '/chat.js': await script(readFileSync('docs/examples/chat/chat.tsx', 'utf8')),
  '/library.js': await script("export * from 'stomp-actors'"),
};
const chromium = await startChromium((url) =>
  url.includes('url=') ? readFileSync('docs/examples/chat/index.html') : scripts[url],
);
afterAll(async () => {
  await chromium.stop();
  rmSync(directory, { recursive: true });
});

async function visit(query, prepare) {
  const page = await chromium.visit(query, prepare);
  onTestFinished(() => page.close());
  return page;
}
const shows = (page, state) => page.waitForSelector(`#state[data-state=${state}]`, { timeout: 60_000 });

async function signIn(page, name, token) {
  await page.getByLabel('Name').fill(name);
  await page.getByLabel('Token').fill(token);
  await page.getByRole('button', { name: 'Sign in' }).click();
}

async function say(page, line) {
  await page.getByLabel('Message').fill(line);
  await page.getByRole('button', { name: 'Send' }).click();
}

it.each([
  ['RabbitMQ', startRabbit],
  ['Spring', startSpring],
])('chats through %s, and recovers when it restarts', async (_name, startServer) => {
  const server = await startServer();
  onTestFinished(() => server.stop());
  const pages = [await visit(`url=${server.wsUrl}`), await visit(`url=${server.wsUrl}`)];
  const lines = () => pages[1].locator('li').allTextContents();
  for (const [page, name] of [
    [pages[1], 'Bo'],
    [pages[0], 'Al'],
  ]) {
    await signIn(page, name, `valid-${name}`);
    await pages[1].getByText(`${name} has joined`).waitFor();
  }
  await say(pages[0], '<b>żółć</b>');
  await pages[1].getByText('żółć').waitFor();
  await server.kill();
  await Promise.all(pages.map((page) => shows(page, 'reconnecting')));
  await server.start();
  await pages[1].getByText('Bo has joined').nth(1).waitFor();
  await say(pages[0], 'back');
  await pages[1].getByText('back').waitFor();
  // Whether Bo hears Al join again depends on which of them is back first.
  expect((await lines()).filter((line, index) => index < 2 || line !== 'Al has joined')).toEqual([
    'Bo has joined',
    'Al has joined',
    'Al: <b>żółć</b>',
    'Bo has joined',
    'Al: back',
  ]);
  if (process.env.SCREENSHOT) await pages[1].screenshot({ path: process.env.SCREENSHOT });
});

// Headless Chromium hides no tab, so the page's timers are slowed as a hidden tab's would be.
const ONCE_A_MINUTE = 'const native = setTimeout; window.setTimeout = (callback) => native(callback, 60000);';

it.each([
  ['by a worker', '', 0],
  ['by the server’s own, where a policy forbids workers', 'no-workers', 300],
])('keeps heart-beats going in a throttled tab %s', async (_how, query, receive) => {
  const broker = await testBroker();
  const page = await visit(query, ONCE_A_MINUTE);
  const beats = collector();
  await page.exposeFunction('report', beats.push);
  await page.evaluate(`import('/library.js').then(({ spawnNetwork }) => {
    const network = spawnNetwork({ url: '${broker.webSocketUrl}', heartbeat: { send: 400, receive: ${receive} }, listener() {} });
    network.actor.on('heartbeat', ({ direction }) => direction === 'out' && report(network.state));
  })`);
  expect([(await beats.count(8)).at(-1), broker.connections]).toEqual(['heartbeating', 1]);
});

it('carries binary bodies, and disconnects with a clear error past the inbound bound', async () => {
  const broker = await testBroker();
  const page = await visit('');
  const echoed = await page.evaluate(`import('/library.js').then(async ({ connect }) => {
    const client = await connect('${broker.webSocketUrl}', { buffers: { inbound: 100000 } });
    window.lost = new Promise((resolve) => client.on('disconnect', ({ error }) => resolve(error.message)));
    const subscription = await client.subscribe('/topic/flood', { ack: 'auto' });
    await client.publish('/topic/flood', Uint8Array.of(0, 255));
    return [...(await subscription.receive()).body];
  })`);
  const client = await testClient({ url: broker.url });
  for (let n = 0; n < 20; n++) await client.publish('/topic/flood', new Uint8Array(100_000));
  expect([echoed, await page.evaluate('lost')]).toEqual([[0, 255], expect.stringContaining('cannot pause')]);
});

it('keeps writing in a throttled tab after the socket has been full', async () => {
  const broker = await testBroker();
  const page = await visit('', ONCE_A_MINUTE);
  await page.evaluate(`import('/library.js').then(async ({ connect }) => {
    const client = await connect('${broker.webSocketUrl}', { sendTimeout: 10000, reconnect: false });
    for (let n = 0; n < 3; n++) await client.publish('/topic/large', new Uint8Array(2 ** 21));
  })`);
  expect(broker.received.filter(({ command }) => command === 'SEND')).toHaveLength(3);
});

it('lets timers run during a publish loop on a socket that never says it is full, like SockJS', async () => {
  const broker = await testBroker();
  const page = await visit('');
  const published = await page.evaluate(`import('/library.js').then(async ({ connect }) => {
    const factory = (url) => Object.defineProperty(new WebSocket(url), 'bufferedAmount', { value: undefined });
    const client = await connect('${broker.webSocketUrl}', { webSocket: { factory } });
    let [ticked, count] = [false, 0];
    setTimeout(() => (ticked = true));
    for (; !ticked && count < 50000; count++) await client.publish('/topic/tight', 'x', { confirm: false });
    return count;
  })`);
  expect(published).toBeLessThan(50_000);
});

it('serves the chat with the embedded broker, and prints its address', async () => {
  const [{ chunk }] = await start(process.execPath, [
    '--import',
    'tsx',
    'docs/examples/chat/serve.ts',
  ]).printed('http://');
  const page = await visit('');
  await page.goto(/http\S+/.exec(chunk)[0]);
  await signIn(page, 'Al', 'wrong');
  await page.getByText('That token was refused').waitFor();
  for (const name of ['Al', 'Bo']) {
    await signIn(page, name, 'demo');
    await page.getByText('has joined').waitFor();
    await say(page, 'hello');
    await page.getByText('hello').waitFor();
    expect(await page.locator('li').allTextContents()).toEqual([`${name} has joined`, `${name}: hello`]);
    await page.getByText('Sign out').click();
  }
  if (process.env.SCREENSHOT) await page.screenshot({ path: `${process.env.SCREENSHOT}.login.png` });
});

it('wakes an idle page for nothing but heart-beats', async () => {
  const broker = await testBroker();
  const countWakes = `window.wakes = 0; const Native = Worker;
    window.Worker = function (url) { const worker = new Native(url); worker.addEventListener('message', () => wakes++); return worker; }`;
  const wakes = await (
    await visit('', countWakes)
  ).evaluate(`import('/library.js').then(async ({ connect }) => {
    const client = await connect('${broker.webSocketUrl}', { heartbeat: { send: 900, receive: 0 } });
    let beats = 0;
    await new Promise((enough) => client.on('heartbeat', () => ++beats === 4 && enough()));
    return wakes;
  })`);
  expect(wakes).toBeLessThanOrEqual(4);
});

it('names the likely cause when stock Web STOMP delivers a binary body', async () => {
  const rabbit = await startRabbit({ textFrames: true });
  onTestFinished(() => rabbit.stop());
  const queue = unique();
  const error = await (await visit('')).evaluate(`import('/library.js').then(async ({ connect }) => {
    const client = await connect('${rabbit.wsUrl}');
    await client.publish('${queue}', Uint8Array.of(255));
    client.consume('${queue}', () => {});
    const { message, closeCode } = await new Promise((report) => client.on('error', report));
    return { message, closeCode };
  })`);
  expect(error).toEqual({ message: expect.stringContaining('web_stomp.ws_frame = binary'), closeCode: 1006 });
});
