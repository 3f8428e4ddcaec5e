import { readFileSync, rmSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { scratchDirectory } from '../brokers/servers/server-process.js';
import { startChromium } from '../support/chromium.js';
import { testBroker, testClient, text } from '../support/helpers.js';
import { bundle, install, pack } from '../support/package.js';
import { freePort } from '../support/ports.js';

const WATCH_SOCKETS = `window.sockets = [];
  window.WebSocket = class extends WebSocket { constructor(...all) { super(...all); sockets.push(this); } }`;

describe.each([18, 19])('React %i', (version) => {
  const directory = scratchDirectory('react');
  let chromium;
  beforeAll(async () => {
    install(directory, pack(directory), `react@${version}`, `react-dom@${version}`);
    // StrictMode runs effects twice only in a development build.
    const define = { 'process.env.NODE_ENV': '"development"' };
    const scripts = {};
    for (const name of ['react', 'hooks']) {
      const { outputFiles } = await bundle(readFileSync(`test/browser/${name}-app.tsx`, 'utf8'), directory, {
        define,
      });
      scripts[`/${name}.js`] = outputFiles[0].text;
    }
    chromium = await startChromium(
      (url) => scripts[url] ?? `<body><script type="module" src="/${url.slice(2)}.js"></script>`,
    );
  });
  afterAll(async () => {
    await chromium.stop();
    rmSync(directory, { recursive: true });
  });

  async function open(url, app = 'react') {
    const page = await chromium.visit(app, WATCH_SOCKETS);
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

  describe.each([true, false])('with StrictMode %s', (strict) => {
    async function connected(props, brokerOptions) {
      const broker = await testBroker(brokerOptions);
      const scene = await open(broker.webSocketUrl, 'hooks');
      const render = (more) => scene.render({ strict, label: '', ...props, ...more });
      await render();
      await scene.shows('connected');
      return { ...scene, broker, render, heard: () => scene.page.evaluate('heard') };
    }

    it('writes frames in the order of the hooks and effects, and subscribes once', async () => {
      const { broker, render, hears } = await connected();
      await render({ room: 'a' });
      await hears('after');
      const written = broker.received.map(({ command, body }) => text(body) || command);
      expect([written.slice(1, 4), subscribing(broker)]).toEqual([
        ['before', 'SUBSCRIBE', 'after'],
        ['SUBSCRIBE'],
      ]);
    });

    it('calls the latest onSubscribed after each reconnect, and gives failures to onError if there is one', async () => {
      const { broker, render, hears, heard } = await connected({ room: 'a' });
      await hears('subscribed');
      await publish(broker, 'a', 'bad');
      await hears('event SyntaxError');
      await render({ label: ' again', takesErrors: true });
      await publish(broker, 'a', 'bad');
      await hears('onError SyntaxError');
      broker.dropConnections();
      await hears('subscribed again');
      expect([
        (await heard()).filter((line) => /Error|subscribed/.test(line)),
        subscribing(broker).length,
      ]).toEqual([['subscribed', 'event SyntaxError', 'onError SyntaxError', 'subscribed again'], 2]);
    });

    it('gives onError what onSubscribed rejects with', async () => {
      const { hears, heard } = await connected({ room: 'a', takesErrors: true, rejects: true });
      await hears('onError RangeError');
      expect(await heard()).not.toContain('event RangeError');
    });

    it('uses the latest orderBy function, and keeps its subscription', async () => {
      const { broker, render, hears } = await connected({ room: 'a', keyed: true });
      await hears('key');
      await render({ label: ' anew' });
      await publish(broker, 'a', 'x');
      await hears('key anew');
      expect(subscribing(broker)).toEqual(['SUBSCRIBE']);
    });

    it('tries a denied subscription again after reconnect()', async () => {
      let denial = 'Denied';
      const refuse = ({ command }) => (command === 'SUBSCRIBE' ? denial : undefined);
      const { page, render, hears } = await connected({}, { refuse });
      await render({ room: 'a', takesErrors: true });
      await hears('onError StompError');
      denial = undefined;
      await page.evaluate('client.reconnect()');
      await hears('subscribed');
    });

    it('lets a durable hook that is mounted again wait for the old one', async () => {
      const { broker, render, hears } = await connected({ room: 'a', durable: 'feed', clientId: 'page' });
      await hears('subscribed');
      await render({ key: 2, label: ' anew' });
      await hears('subscribed anew');
      expect(subscribing(broker)).toEqual(['SUBSCRIBE', 'UNSUBSCRIBE', 'SUBSCRIBE']);
    });

    it('connects only while it is enabled', async () => {
      const broker = await testBroker();
      const { page, render, shows, hears } = await open(undefined, 'hooks');
      await render({ strict, enabled: false, url: null, room: 'a' });
      await shows('connecting');
      expect(await page.evaluate('sockets.length')).toBe(0);
      await render({ strict, enabled: true, url: broker.webSocketUrl, room: 'a', label: '' });
      await Promise.all([hears('subscribed'), hears('before CLOSED')]);
      await render({ strict, enabled: false, url: broker.webSocketUrl, room: 'a' });
      await Promise.all([shows('connecting'), broker.waitFor(({ command }) => command === 'DISCONNECT')]);
      expect(await page.evaluate('sockets.length')).toBe(1);
    });

    if (version >= 19)
      it('gives effects a live client when <Activity> shows them again', async () => {
        const { page, broker, render, hears, heard } = await connected({ room: 'a', hidden: false });
        await hears('after');
        await render({ hidden: true });
        await page.waitForFunction("client.state === 'closed'");
        await page.evaluate('heard.length = 0');
        await render({ hidden: false });
        await hears('after');
        expect([(await heard()).filter((line) => /CLOSED/.test(line)), broker.connections]).toEqual([[], 1]);
      });
  });
});
