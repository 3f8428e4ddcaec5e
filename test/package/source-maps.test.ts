// A stack trace, a debugger and an editor all lead from the installed package to its TypeScript.
import { existsSync, readdirSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { SourceMap } from 'node:module';
import { dirname, resolve } from 'node:path';
import { createServer } from 'vite';
import { afterAll, expect, it, onTestFinished } from 'vitest';
import { scratchDirectory } from '../brokers/servers/server-process.js';
import { startChromium } from '../support/chromium.js';
import { install, pack } from '../support/package.js';
import { freePort } from '../support/ports.js';
import { start } from '../support/processes.js';

const home = realpathSync(scratchDirectory('maps'));
install(home, pack(home));
afterAll(() => rmSync(home, { recursive: true }));
const installed = `${home}/node_modules/stomp-actors`;

/** A wrong option throws from here. */
const THROWER = 'src/protocol/invalid-option.ts';
const sourceLines = readFileSync(THROWER, 'utf8').split('\n');
const LINE = sourceLines.findIndex((line) => line.includes("new StompError('INVALID_OPTION'")) + 1;

it.each([
  ['an ES module', "import('stomp-actors').then(({ createClient }) => createClient({ wrong: 1 }))"],
  ['CommonJS', "require('stomp-actors').createClient({ wrong: 1 })"],
])('shows the TypeScript in a stack trace of Node, from %s', async (_, program) => {
  const { stderr } = await start(process.execPath, ['--enable-source-maps', '-e', program], { cwd: home })
    .done;
  expect(stderr).toContain(`at invalidOption (${installed}/${THROWER}:${LINE}:`);
});

it('has a map for each declaration file and for the one module that is copied, which leads to a source in the package', () => {
  const declarations = readdirSync(`${installed}/dist`, { recursive: true }).filter((name) =>
    /\.(d\.ts|cjs)$/.test(name),
  );
  const sources = declarations.map((name) => {
    const path = `${installed}/dist/${name}.map`;
    return resolve(dirname(path), JSON.parse(readFileSync(path, 'utf8')).sources[0]);
  });
  expect(sources).toContain(`${installed}/src/client/api.ts`);
  expect(sources.filter((source) => !existsSync(source))).toEqual([]);
});

/** Where a browser's debugger would show the top frame of `stack`. */
async function topFrame(stack) {
  const [, name, url, line, column] = /at (\S+) \((http.*?):(\d+):(\d+)\)/.exec(stack);
  const link = /sourceMappingURL=(\S+)\s*$/.exec(await (await fetch(url)).text())[1];
  const map = await (await fetch(new URL(link, url))).json();
  const { originalSource, originalLine } = new SourceMap(map).findEntry(line - 1, column - 1);
  const text = map.sourcesContent[map.sources.indexOf(originalSource)];
  return { name, file: originalSource.split('/').at(-1), line: text.split('\n')[originalLine].trim() };
}

// Vite bundles a dependency ahead of time, and reads none of its maps in that step.
it.each([
  ['TypeScript, with the setting of the manual', { exclude: ['stomp-actors'] }, 'invalid-option.ts'],
  ['compiled module, by default', {}, 'invalid-option.js'],
])('shows real names in a page under Vite, and the %s', async (_, optimizeDeps, file) => {
  writeFileSync(
    `${home}/index.html`,
    `<script type="module">import { createClient } from 'stomp-actors';
    try { createClient({ wrong: 1 }); } catch (error) { window.stack = error.stack; }</script>`,
  );
  const server = { host: '127.0.0.1', port: await freePort() };
  const vite = await (await createServer({ root: home, server, optimizeDeps, logLevel: 'error' })).listen();
  const chromium = await startChromium(() => '');
  onTestFinished(() => Promise.all([chromium.stop(), vite.close()]));
  const page = await chromium.browser.newPage();
  await page.goto(`http://127.0.0.1:${server.port}/`);
  const stack = await (await page.waitForFunction('window.stack')).jsonValue();
  expect(await topFrame(stack)).toEqual({ name: 'invalidOption', file, line: sourceLines[LINE - 1].trim() });
});
