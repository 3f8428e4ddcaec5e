import { copyFileSync, existsSync, rmSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { build } from 'esbuild';
import { afterAll, expect, it } from 'vitest';
import { scratchDirectory } from '../brokers/servers/server-process.js';
import { testBroker } from '../support/helpers.js';
import { codeIn } from '../support/manual.js';
import { bundle, install, pack } from '../support/package.js';
import { scratch, start } from '../support/processes.js';

const directory = scratchDirectory('package');
const tarball = pack(directory);
install(directory, tarball);
afterAll(() => rmSync(directory, { recursive: true }));

const run = (program, args, cwd) => start(program, args, { cwd }).done;

it.each([
  ['publint', '--strict'],
  ['attw', '--quiet'],
])('is clean under %s', async (tool, flag) => {
  expect(await run(`node_modules/.bin/${tool}`, [tarball, flag])).toMatchObject({ status: 0 });
});

it.each([
  ['a tarball', tarball],
  ['a git URL', `git+file://${process.cwd()}`],
])('installs from %s, and runs the main example, the command and CommonJS', async (_name, source) => {
  const home = scratch();
  install(home, source);
  const outfile = `${home}/example.mjs`;
  await build({
    entryPoints: ['docs/examples/listener.ts'],
    outfile,
    bundle: true,
    packages: 'external',
    format: 'esm',
    target: 'node20',
    tsconfigRaw: '{}',
  });
  expect(await run(process.execPath, [outfile], home)).toMatchObject({
    status: 0,
    stdout: expect.stringMatching(/closed.*parse_error.*timeout/s),
  });
  expect((await run(`${home}/node_modules/.bin/stomp-actors`, ['--version'], home)).status).toBe(0);
  expect(existsSync(`${home}/node_modules/stomp-actors/docs/getting-started.md`)).toBe(true);
  const required =
    "require('stomp-actors/testing').startBroker && require('stomp-actors').StompError.name === 'StompError' && require('stomp-actors').StompError === require('stomp-actors/protocol').StompError";
  expect((await run(process.execPath, ['-p', required], home)).stdout).toContain('true');
});

it.each([
  ['imports', "export * from 'stomp-actors'; export { frames } from 'stomp-actors/protocol'"],
  ['requires', "console.log(require('stomp-actors'), require('stomp-actors/protocol'))"],
])('bundles for the browser with nothing but xstate, for a program that %s it', async (_how, program) => {
  const { metafile, outputFiles } = await bundle(program, directory);
  const packages = Object.keys(metafile.inputs).flatMap(
    (path) => /node_modules\/([^/]+)/.exec(path)?.[1] ?? [],
  );
  expect([...new Set(packages)].toSorted()).toEqual(['stomp-actors', 'xstate']);
  expect(outputFiles[0].text).not.toContain('node:');
});

it.each([
  ['spawnNetwork', 36_000],
  ['connect', 80_000],
  ['createClient', 80_000],
])('bundles %s for the browser in at most %i bytes gzipped', async (name, most) => {
  const { outputFiles } = await bundle(`export { ${name} } from 'stomp-actors'`, directory);
  const { length } = gzipSync(outputFiles[0].contents, { level: 9 });
  console.log(`${name}: ${length} bytes gzipped`);
  expect(length).toBeLessThanOrEqual(most);
});

it.each([
  ['node', []],
  ['bun', []],
  ['deno', ['run', '--allow-all']],
])('makes a round trip on current %s', async (runtime, flags) => {
  const [home, broker] = [scratch(), await testBroker()];
  install(home, tarball, `${runtime}@latest`);
  copyFileSync('test/package/round-trip.js', `${home}/trip.mjs`);
  const env = { DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' };
  const trip = start(
    `${home}/node_modules/.bin/${runtime}`,
    [...flags, 'trip.mjs', broker.url, broker.webSocketUrl],
    { cwd: home, env },
  );
  expect(await trip.done).toMatchObject({ status: 0, stdout: 'é\né\n' });
});

it("keeps the client out of a page's first load with a dynamic import", async () => {
  const { outputFiles } = await bundle(codeIn('docs/browsers.md', 'ts')[0], directory, {
    splitting: true,
    outdir: directory,
  });
  const sizes = outputFiles.map(({ contents }) => contents.length).toSorted((a, b) => a - b);
  expect([sizes.length, sizes[0] < 500]).toEqual([2, true]);
});
