import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { createRequire } from 'node:module';
import { connect } from 'node:net';
import { runInNewContext } from 'node:vm';
import { build } from 'esbuild';
import { afterAll, expect, it, onTestFinished } from 'vitest';
import { WebSocket } from 'ws';
import { scratchDirectory } from '../brokers/servers/server-process.js';
import { makeCertificates } from '../support/certificates.js';
import { startChromium } from '../support/chromium.js';
import { testBroker } from '../support/helpers.js';
import { bundle, install, pack } from '../support/package.js';
import { freePort } from '../support/ports.js';
import { scratch, start } from '../support/processes.js';

const SEEN = '0,255 true true AbortError CONNECT_FAILED';
const directory = scratchDirectory('platforms');
const tarball = pack(directory);
afterAll(() => rmSync(directory, { recursive: true }));

/** A project with the package, the portable round trip, and `packages`. */
function project(...packages) {
  const home = scratch();
  install(home, tarball, ...packages);
  copyFileSync('test/package/programs/portable.js', `${home}/portable.mjs`);
  return home;
}
const node = (args, cwd, env) => start(process.execPath, args, { cwd, env });

it.each([
  ['0.79.2', "export { AbortController } from 'abort-controller/dist/abort-controller.js'"],
  [
    '0.89.0',
    "export { AbortController } from './package/src/private/webapis/dom/abort-api/AbortController.js'",
  ],
])(
  'runs on the URL and AbortController of React Native %s, without what Hermes lacks',
  async (version, abort) => {
    const home = project('flow-remove-types', 'abort-controller');
    const archive = execFileSync('npm', ['pack', '--silent', `react-native@${version}`], {
      cwd: home,
      encoding: 'utf8',
    });
    execFileSync('tar', ['-xzf', archive.trim()], { cwd: home });
    const removeTypes = createRequire(`${home}/`)('flow-remove-types');
    const load = ({ path }) => ({ contents: `${removeTypes(readFileSync(path, 'utf8'), { all: true })}` });
    const setup = (bundler) => {
      bundler.onLoad({ filter: /\/package\/.*\/Native\w+\.js$/ }, () => ({
        contents: 'export default null',
      }));
      bundler.onLoad({ filter: /\/package\/.*\.js$/ }, load);
    };
    const options = {
      format: 'iife',
      conditions: ['react-native'],
      plugins: [{ name: 'flow', setup }],
      globalName: 'made',
    };
    const texts = [
      `export * from './package/Libraries/Blob/URL.js'; ${abort}`,
      "export * from './portable.mjs'",
    ];
    const [globals, program] = await Promise.all(
      texts.map(async (text) => (await bundle(text, home, options)).outputFiles[0].text),
    );

    const broker = await testBroker();
    const world = {
      WebSocket,
      setTimeout,
      clearTimeout,
      queueMicrotask,
      performance,
      console,
      __DEV__: false,
      navigator: { product: 'ReactNative' },
    };
    const script = `var global = globalThis, window = globalThis; ${globals}; Object.assign(globalThis, made);
    for (const name of ['WeakRef', 'AggregateError', 'SharedArrayBuffer', 'FinalizationRegistry']) delete globalThis[name];
    for (const name of ['toSorted', 'toReversed', 'findLast']) delete Array.prototype[name];
    delete String.prototype.isWellFormed; delete Promise.any;
    const Real = Symbol; Symbol = Object.assign((name) => Real(name), { for: Real.for, iterator: Real.iterator, toStringTag: Real.toStringTag });
    ${program}; made.roundTrip('${broker.webSocketUrl.replace('//', '//a:b@')}/ws?token=1')`;
    expect(await runInNewContext(script, world)).toBe(SEEN);
  },
);

it('runs under Jest, in its node and jsdom environments, and with fake timers', async () => {
  const home = project('jest', 'jest-environment-jsdom');
  copyFileSync('test/package/programs/jest.cjs', `${home}/trip.test.js`);
  for (const environment of ['node', 'jsdom']) {
    const { status, stderr } = await node(['node_modules/jest/bin/jest.js', `--env=${environment}`], home)
      .done;
    expect(stderr).toContain('3 passed, 3 total');
    expect(status).toBe(0);
  }
});

it.each(['esm', 'cjs'])(
  'runs from one %s file that esbuild made for Node, with no node_modules',
  async (format) => {
    const [home, elsewhere, broker] = [project(), scratch(), await testBroker()];
    const contents = `import { roundTrip } from './portable.mjs';
    roundTrip('${broker.url}').then(console.log).then(() => roundTrip('${broker.webSocketUrl}', { debug: 'connection' })).then(console.log)`;
    const outfile = `${elsewhere}/app.${format === 'esm' ? 'mjs' : 'cjs'}`;
    const { warnings } = await build({
      stdin: { contents, resolveDir: home },
      outfile,
      bundle: true,
      platform: 'node',
      format,
    });
    expect([warnings, await node([outfile], elsewhere).done]).toMatchObject([
      [],
      { status: 0, stdout: `${SEEN}\n${SEEN}\n`, stderr: expect.stringContaining('"category":"connection"') },
    ]);
  },
);

it.each(['--turbopack', '--webpack'])(
  'runs in a route and a page of a Next.js production build (%s)',
  async (bundler) => {
    const [home, broker, port] = [
      project('next', 'react', 'react-dom'),
      await testBroker(),
      await freePort(),
    ];
    mkdirSync(`${home}/app/trip`, { recursive: true });
    writeFileSync(`${home}/package.json`, '{}');
    const files = {
      'trip/route.js': `import { roundTrip } from '../../portable.mjs';
      export const dynamic = 'force-dynamic';
      export const GET = async () => new Response(await roundTrip('${broker.webSocketUrl}'));`,
      'layout.js': 'export default ({ children }) => <html><body>{children}</body></html>;',
      'page.js': `import { StompProvider } from 'stomp-actors/react';
      export default () => <StompProvider url="/ws">rendered</StompProvider>;`,
    };
    for (const [name, text] of Object.entries(files)) writeFileSync(`${home}/app/${name}`, text);
    const next = (...args) =>
      node(['node_modules/next/dist/bin/next', ...args], home, {
        NEXT_TELEMETRY_DISABLED: '1',
        NODE_ENV: 'production',
      });
    const built = await next('build', bundler).done;
    expect(built.status, built.stdout + built.stderr).toBe(0);
    await next('start', '-H', '127.0.0.1', '-p', `${port}`).printed('Ready');
    const get = async (path) => (await fetch(`http://127.0.0.1:${port}${path}`)).text();
    expect([await get('/trip'), await get('/')]).toEqual([SEEN, expect.stringContaining('rendered')]);
  },
);

it('runs from its single browser file in a plain module script', async () => {
  const [home, broker] = [project(), await testBroker()];
  const files = {
    '/stomp-actors.js': readFileSync(`${home}/node_modules/stomp-actors/dist/stomp-actors.browser.js`),
    '/portable.js': readFileSync(`${home}/portable.mjs`, 'utf8').replace(
      "'stomp-actors'",
      "'/stomp-actors.js'",
    ),
  };
  const html = `<script type="module">import { roundTrip } from '/portable.js'; window.seen = roundTrip('${broker.webSocketUrl}');</script>`;
  const chromium = await startChromium((url) => files[url] ?? html);
  onTestFinished(() => chromium.stop());
  expect(await (await chromium.visit()).evaluate('seen')).toBe(SEEN);
});

it('reaches wss:// through an HTTP proxy', async () => {
  const { ca, server } = await makeCertificates();
  const [home, broker, tunnels] = [project('https-proxy-agent'), await testBroker({ tls: server }), []];
  const url = broker.secureWebSocketUrl.replace('127.0.0.1', 'localhost');
  const proxy = createServer().on('connect', (request, client) => {
    tunnels.push(request.url);
    const far = connect(Number(new URL(url).port), '127.0.0.1', () =>
      client.write('HTTP/1.1 200 OK\r\n\r\n'),
    );
    client
      .on('error', () => {})
      .pipe(far.on('error', () => {}))
      .pipe(client);
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void proxy.close());
  const program = `import { HttpsProxyAgent } from 'https-proxy-agent'; import { roundTrip } from './portable.mjs';
    const agent = new HttpsProxyAgent('http://127.0.0.1:${proxy.address().port}');
    console.log(await roundTrip('${url}', { tls: { ca: process.env.CA }, webSocket: { agent } }));`;
  expect([await node(['--input-type=module', '-e', program], home, { CA: ca }).done, tunnels]).toMatchObject([
    { stdout: `${SEEN}\n`, stderr: '' },
    [new URL(url).host],
  ]);
});

it.each(['5.2', 'latest'])('has types that TypeScript %s takes, in a Blob too', async (version) => {
  const home = project(`typescript@${version}`);
  writeFileSync(
    `${home}/use.mts`,
    `import { type Client, connect, createClient, type PendingClient } from 'stomp-actors';
    const client: Client = await connect(new URL('ws://127.0.0.1'), { connectHeaders: { Authorization: sessionStorage.getItem('a') } });
    const state: 'connected' | 'reconnecting' | 'closing' | 'closed' = client.state;
    export const clients: PendingClient[] = [client, createClient('/ws')];
    await client.consume(client.info.url + state, (message) => new Blob([message.body]));`,
  );
  const flags = '--noEmit --strict --skipLibCheck --target es2022 --module nodenext use.mts'.split(' ');
  expect(await start(`${home}/node_modules/.bin/tsc`, flags, { cwd: home }).done).toMatchObject({
    status: 0,
    stdout: '',
  });
});

it('logs through winston with the adapter of the manual', async () => {
  const [home, broker] = [project('winston'), await testBroker()];
  const adapter = /```js\n(import winston.*?)```/s.exec(readFileSync('docs/options.md', 'utf8'))[1];
  const program = `${adapter.replace("'stomp://localhost'", `'${broker.url}'`)}
    await client.consume('/queue/a', () => { client.close(); throw new Error('a typo'); });
    await client.publish('/queue/a', 'x');`;
  const { stdout } = await node(['--input-type=module', '-e', program], home).done;
  expect(stdout).toMatch(/"message":"connected".*a typo/s);
});

it('installs from git with pnpm, as the manual says', async () => {
  const [tools, home] = [scratch(), scratch()];
  install(tools, 'pnpm@10');
  writeFileSync(`${home}/package.json`, '{}');
  writeFileSync(
    `${home}/pnpm-workspace.yaml`,
    /```yaml\n(.*?)```/s
      .exec(readFileSync('docs/getting-started.md', 'utf8'))[1]
      .replace('/path/to/stomp-actors', process.cwd())
      .replace('COMMIT', execFileSync('git', ['rev-parse', 'HEAD'], { encoding: 'utf8' }).trim()),
  );
  const added = await start(
    `${tools}/node_modules/.bin/pnpm`,
    ['add', '--store-dir', `${tools}/store`, `git+file://${process.cwd()}`],
    { cwd: home },
  ).done;
  expect(added.status, added.stdout + added.stderr).toBe(0);
  expect((await node(['-p', "typeof require('stomp-actors').connect"], home).done).stdout).toContain(
    'function',
  );
});
