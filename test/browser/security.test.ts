// The recipes of docs/spring.md, as they stand there, on Spring Security in Chromium.
import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { startRabbit } from '../brokers/servers/rabbitmq.js';
import { startSpring } from '../brokers/servers/spring.js';
import { startChromium } from '../support/chromium.js';
import { unique } from '../support/helpers.js';
import { codeIn } from '../support/manual.js';
import { bundle } from '../support/package.js';

const recipes = codeIn('docs/spring.md', 'ts')
  .filter((code) => code.includes('export '))
  .map((code) => code.replace(/^import.*/gm, ''));
const PAGE = `import { connect, createClient } from 'stomp-actors';
  import { createElement as h, StrictMode, useEffect } from 'react';
  import { createRoot } from 'react-dom/client';
  import { StompProvider, useSubscription } from 'stomp-actors/react';
  ${recipes.join('\n')}
  const heard = [];
  const hear = (message) => heard.push(message.text());
  function Page({ client }) {
    useSubscription('/topic/room', hear, { onSubscribed: () => client.publish('/app/say', 'joined') });
    useSubscription('/topic/admin', hear, {
      onSubscribed: () => heard.push('subscribed'),
      onError: (error) => heard.push('error: ' + error.message),
    });
  }
  const show = (client) =>
    createRoot(document.querySelector('main')).render(h(StrictMode, {}, h(StompProvider, { client }, h(Page, { client }))));
  async function post(path, fields) {
    const { headerName, token } = await (await fetch('/csrf')).json();
    return (await fetch(path, { method: 'POST', headers: { [headerName]: token }, body: new URLSearchParams(fields) })).text();
  }
  const outcome = (promise) => promise.then(() => 'resolved', (error) => error.code);
  const next = (client, type) => new Promise((resolve) => client.on(type, resolve));
  Object.assign(window, { connect, heard, hear, show, post, outcome, next, signIn, useToken, leaveIfRefused, withSession, whoAmI });`;
const script = (await bundle(PAGE, process.cwd(), { tsconfigRaw: {} })).outputFiles[0].text;
const chromium = await startChromium(() => '');
afterAll(() => chromium.stop());

it('shows only Java that the test server runs', () => {
  const squeeze = (code) => code.replace(/\s+/g, ' ').trim();
  const server = squeeze(readFileSync('test/brokers/spring-security/SecureServer.java', 'utf8'));
  const [configuration, ...shown] = codeIn('docs/spring.md', 'java').map(squeeze);
  expect(configuration.match(/registry\.[^;]+/g).filter((call) => server.includes(call))).toHaveLength(3);
  expect([shown.length, shown.filter((code) => !server.includes(code))]).toEqual([4, []]);
});

describe.each(['the simple broker', 'the relay'])('Spring Security with %s', (kind) => {
  let [broker, spring] = [];
  beforeAll(async () => {
    broker = kind === 'the relay' ? await startRabbit() : undefined;
    spring = await startSpring({ broker, secure: true });
  });
  afterAll(() => Promise.all([spring?.stop(), broker?.stop()]));

  async function visit() {
    const page = await chromium.visit();
    onTestFinished(() => page.close());
    await page.goto(`${spring.origin}/page`);
    await page.addScriptTag({ content: script, type: 'module' });
    await page.waitForFunction('window.signIn');
    const [alice, bob] = [unique('alice-'), unique('bob-')];
    const run = (code) => page.evaluate(`(async (alice, bob) => { ${code} })('${alice}', '${bob}')`);
    const hears = (start, count = 1) =>
      page.waitForFunction(
        `heard.filter((line) => line.startsWith(${JSON.stringify(start)})).length >= ${count}`,
      );
    return { page, run, hears, alice, bob };
  }
  const SIGN_IN = "window.client = signIn(await post('/test/token', { user: alice }));";

  it('signs in, is denied, gains the role, and joins again', async () => {
    const { run, hears, alice } = await visit();
    await run(`${SIGN_IN} show(client);`);
    await hears('error: The server denied SUBSCRIBE to "/topic/admin"');
    await run("await client.publish('/app/say', 'still here');");
    await hears(`${alice}: still here`);
    const subscribed = await run("return heard.filter((line) => line === 'subscribed').length;");

    await run("await post('/test/grant', { user: alice }); heard.length = 0; client.reconnect();");
    await Promise.all([hears('subscribed'), hears(`${alice}: joined`)]);
    await run("await client.publish('/app/admin', 'for admins');");
    await hears('for admins');
    // Only the relay confirms a subscription, and so can tell a denied one at once.
    expect(subscribed === 0).toBe(kind === 'the relay');
  });

  it('goes on at once after a denied SEND, with all its subscriptions', async () => {
    const { run, hears, alice } = await visit();
    const states = await run(`${SIGN_IN}
      const consumers = await Promise.all(['room', 'a', 'b', 'c'].map((name) => client.consume('/topic/' + name, hear)));
      await Promise.all([next(client, 'connect'), client.publish('/app/admin', 'x')]);
      await client.publish('/app/say', 'next', { timeout: 900 });
      return [client.stats().reconnects, ...consumers.map(({ state }) => state)];`);
    await hears(`${alice}: next`);
    expect(states).toEqual([1, 'active', 'active', 'active', 'active']);
  });

  /** The server ends the connection at the first frame after that, and refuses the next ones. */
  const EXPIRE = `await post('/test/expire', { user: alice });
    await Promise.all([next(client, 'disconnect'), outcome(client.publish('/app/say', 'too late'))]);`;

  it('loses nothing that waited when the same user gets a new token', async () => {
    const { run, hears, alice } = await visit();
    await run(`${SIGN_IN} await client.consume('/topic/room', hear); ${EXPIRE}
      const waiting = client.publish('/app/say', 'waited');
      useToken(client, await post('/test/token', { user: alice }));
      await waiting;`);
    await hears(`${alice}: waited`);
  });

  it('neither sends nor shows anything of one user for the next', async () => {
    const { run, hears, bob } = await visit();
    const outcomes = await run(`${SIGN_IN}
      const room = await client.consume('/topic/room', hear);
      const witness = await client.subscribe('/topic/room');
      room.pause();
      await client.publish('/app/say', 'unread');
      await witness.receive();
      await whoAmI(client);
      ${EXPIRE}
      const calls = [client.publish('/app/say', 'unsent'), whoAmI(client)].map(outcome);
      useToken(client, await post('/test/token', { user: bob }));
      calls.push(outcome(client.publish('/app/say', 'hello')));
      return Promise.all(calls).finally(() => room.resume());`);
    await hears(`${bob}: hello`);
    expect([outcomes, await run('return heard;')]).toEqual([
      ['CONNECTION_LOST', 'CONNECTION_LOST', 'resolved'],
      [`${bob}: hello`],
    ]);
  });

  it('goes to the login page when the token has expired', async () => {
    const { page, run } = await visit();
    await run(`${SIGN_IN} leaveIfRefused(client); await client.ready(); ${EXPIRE}`);
    await page.waitForURL('**/login');
    expect(await page.title()).toMatch(/sign in/i);
  });

  if (kind === 'the relay')
    it('does not go to the login page while the broker is down', async () => {
      const { page, run } = await visit();
      await run(`${SIGN_IN} leaveIfRefused(client); await client.ready();
        window.refused = new Promise((resolve) => client.on('reconnecting', ({ error }) => error.code === 'CONNECT_REJECTED' && resolve()));`);
      await broker.kill();
      await run('await refused');
      await broker.start();
      await run('client.reconnect(); await client.ready();');
      expect(page.url()).toBe(`${spring.origin}/page`);
    });

  it('signs in with a cookie and CSRF, signs out, and signs in as someone else', async () => {
    const { run, alice, bob } = await visit();
    const seen = await run(`const login = (username) => post('/login', { username, password: 'secret' });
      await login(alice);
      const refusal = await connect('/ws', { connectAttempts: 1 }).catch((error) => error.message);
      const client = withSession();
      const first = (await whoAmI(client)).text();
      await post('/logout', {});
      const refused = new Promise((resolve) => client.on('reconnecting', ({ error }) => error.code === 'CONNECT_REJECTED' && resolve()));
      client.reconnect();
      await refused;
      const unsent = outcome(client.publish('/app/say', 'unsent'));
      // The client's next request for a token waits for the login, or its answer could replace the new session's cookie.
      const [fetchAtOnce, loggedIn] = [fetch, login(bob)];
      window.fetch = (path, options) => options?.signal ? loggedIn.then(() => fetchAtOnce(path, options)) : fetchAtOnce(path, options);
      await loggedIn;
      client.reconnect();
      return [refusal, first, (await whoAmI(client)).text(), await unsent];`);
    expect(seen).toEqual([expect.stringContaining('CSRF'), alice, bob, 'CONNECTION_LOST']);
  });

  it('has heart-beats, and answers requests side by side', async () => {
    const { run } = await visit();
    const seen = await run(`${SIGN_IN}
      const ask = async (item) => (await client.request('/app/price', item, { replyTo: '/user/queue/prices' })).text();
      return [await Promise.all(['tea', 'jam'].map(ask)), client.info.heartbeat];`);
    expect(seen).toEqual([['tea: 12', 'jam: 12'], { send: 10_000, receive: 10_000 }]);
  });

  it('says how to dial a SockJS endpoint', async () => {
    const { run } = await visit();
    const seen =
      await run(`const options = { connectAttempts: 1, connectHeaders: { Authorization: await post('/test/token', { user: alice }) } };
      return [await connect('/sockjs', options).catch((error) => error.message), (await connect('/sockjs/websocket', options)).state];`);
    expect(seen).toEqual([expect.stringContaining('add /websocket'), 'connected']);
  });
});
