import { readFileSync, rmSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { scratchDirectory } from '../brokers/servers/server-process.js';
import { startChromium } from '../support/chromium.js';
import { testBroker, testClient } from '../support/helpers.js';
import { bundle, install, pack } from '../support/package.js';
import { freePort } from '../support/ports.js';

const WATCH_SOCKETS = `window.sockets = [];
  window.WebSocket = class extends WebSocket { constructor(...all) { super(...all); sockets.push(this); } }`;

describe.each([18, 19])('React %i, in StrictMode', (version) => {
  const directory = scratchDirectory('react');
  let chromium;
  beforeAll(async () => {
    install(directory, pack(directory), `react@${version}`, `react-dom@${version}`);
    // StrictMode runs effects twice only in a development build.
    const define = { 'process.env.NODE_ENV': '"development"' };
    const { outputFiles } = await bundle(readFileSync('test/browser/react-app.tsx', 'utf8'), directory, {
      define,
    });
    chromium = await startChromium((url) =>
      url === '/app.js' ? outputFiles[0].text : '<body><script type="module" src="/app.js"></script>',
    );
  });
  afterAll(async () => {
    await chromium.stop();
    rmSync(directory, { recursive: true });
  });

  async function open(url) {
    const page = await chromium.visit('', WATCH_SOCKETS);
    onTestFinished(() => page.close());
    return {
      page,
      render: (props) => page.evaluate((all) => window.render(all), { url, label: 'first', ...props }),
      shows: (state) =>
        page.waitForFunction((text) => document.querySelector('output')?.textContent === text, state),
      hears: (line) => page.waitForFunction((text) => window.heard.includes(text), line),
    };
  }
  const subscribed = (broker, room) =>
    broker.waitFor(({ headers }) => headers.destination === `/topic/${room}`);
  const publish = async (broker, room, body) =>
    (await testClient({ url: broker.url })).publish(`/topic/${room}`, body);
  const subscribing = (broker) =>
    broker.received.map(({ command }) => command).filter((command) => /SUBSCRIBE/.test(command));

  it('has one socket and one subscription, which a new handler keeps and a new destination replaces', async () => {
    const broker = await testBroker();
    const { page, render, shows, hears } = await open(broker.webSocketUrl);
    await render({ room: undefined });
    await shows('connected');
    await render({ room: 'a' });
    await subscribed(broker, 'a');
    await render({ room: 'a', label: 'second' });
    await publish(broker, 'a', 'x');
    await hears('second x');
    expect(subscribing(broker)).toEqual(['SUBSCRIBE']);
    await render({ room: 'b', label: 'third' });
    await subscribed(broker, 'b');
    for (const room of 'ab') await publish(broker, room, room);
    await hears('third b');
    expect([subscribing(broker).toSorted(), await page.evaluate('[heard, sockets.length]')]).toEqual([
      ['SUBSCRIBE', 'SUBSCRIBE', 'UNSUBSCRIBE'],
      [['second x', 'third b'], 1],
    ]);
  });

  it('gives a message that is being checked to the handler of its own destination', async () => {
    const broker = await testBroker();
    const { page, render, hears } = await open(broker.webSocketUrl);
    await render({ room: 'a', checked: true });
    await subscribed(broker, 'a');
    await publish(broker, 'a', '1');
    await page.waitForFunction('checks.length > 0');
    await render({ room: 'b', label: 'second', checked: true });
    await page.evaluate('checks[0]()');
    await hears('first 1');
    expect(await page.evaluate('heard')).toEqual(['first 1']);
  });

  it('connects anew when an entry of servers changes', async () => {
    const broker = await testBroker();
    const { render } = await open();
    for (const user of ['alice', 'bob']) {
      await render({ servers: [{ url: broker.webSocketUrl, connectHeaders: { user } }] });
      expect((await broker.waitFor(({ headers }) => headers.user === user)).command).toBe('CONNECT');
    }
  });

  it('leaves no socket or worker when it unmounts while connecting', async () => {
    const broker = await testBroker();
    broker.goSilent();
    const { page, render } = await open(broker.webSocketUrl);
    await render({ room: 'a' });
    await page.waitForFunction('sockets[0]?.readyState === WebSocket.OPEN');
    await page.evaluate('unmount()');
    await page.waitForFunction('sockets[0].readyState === WebSocket.CLOSED');
    await expect.poll(() => [broker.connections, page.workers().length], { timeout: 4000 }).toEqual([0, 0]);
    expect(await page.evaluate('sockets.length')).toBe(1);
  });

  it('recovers when the server starts late, and when it restarts', async () => {
    const webSocketPort = await freePort();
    const { render, shows, hears } = await open(`ws://127.0.0.1:${webSocketPort}`);
    await render({ room: 'a' });
    for (const state of ['connecting', 'reconnecting']) {
      await shows(state);
      const broker = await testBroker({ webSocketPort });
      await Promise.all([shows('connected'), subscribed(broker, 'a')]);
      await publish(broker, 'a', state);
      await hears(`first ${state}`);
      expect(subscribing(broker)).toEqual(['SUBSCRIBE']);
      await broker.close();
    }
  });
});
