// Builds `dist`: tsc compiles the source, Rollup makes the builds for Node and for browsers (see `rollup.config.js`),
// and esbuild makes the single browser file.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import {
  chmodSync,
  cpSync,
  existsSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { buildSync } from 'esbuild';

const run = (script, ...args) => execFileSync(process.execPath, [script, ...args], { stdio: 'inherit' });

// A server component resolves the entry for Node, and Next.js then compiles that file for the browser.
// This file imports the package by its name, so that each side resolves the entry for itself.
const REACT_SERVER = `'use client';
export { StompProvider, useClient, useConnectionState, useSubscription } from 'stomp-actors/react';
`;

function build(out) {
  // `npm run typecheck` checks the types, so an install need not.
  run(
    'node_modules/typescript/bin/tsc',
    '--noCheck',
    '--outDir',
    `${out}/tsc`,
    '--declarationDir',
    `${out}/esm`,
  );
  cpSync(`${out}/esm`, `${out}/cjs`, { recursive: true });
  run(
    'node_modules/rollup/dist/bin/rollup',
    '--config',
    '--silent',
    '--failAfterWarnings',
    '--environment',
    `OUT:${out}`,
  );
  buildSync({
    entryPoints: [`${out}/browser/esm/index.js`],
    outfile: `${out}/stomp-actors.browser.js`,
    bundle: true,
    minify: true,
    sourcemap: true,
    format: 'esm',
    banner: { js: `/*! Includes xstate.\n${readFileSync('node_modules/xstate/LICENSE', 'utf8')}*/` },
  });

  // Rollup leaves this one CommonJS module out, since it loads `ws` and `pino` only when they are needed.
  for (const format of ['esm', 'cjs'])
    for (const file of ['support/node/packages.cjs', 'support/node/packages.cjs.map'])
      cpSync(`${out}/tsc/${file}`, `${out}/${format}/${file}`);
  for (const folder of ['cjs', 'browser/cjs'])
    writeFileSync(`${out}/${folder}/package.json`, '{ "type": "commonjs" }\n');
  writeFileSync(`${out}/esm/react/server.js`, REACT_SERVER);
  chmodSync(`${out}/esm/cli/main.js`, 0o755);
  for (const folder of ['tsc', 'cjs/cli']) rmSync(`${out}/${folder}`, { recursive: true });
}

function fingerprint() {
  const sources = readdirSync('src', { recursive: true }).flatMap((name) =>
    /\.c?ts$/.test(name) ? `src/${name}` : [],
  );
  const hash = createHash('sha256');
  for (const path of ['build.js', 'rollup.config.js', 'package.json', 'tsconfig.json', ...sources.sort()])
    hash.update(path).update(readFileSync(path));
  return hash.digest('hex');
}

// npm may run this for an `npx` in a clone, perhaps while another process is using `dist`. So `dist` is left alone
// if it is current, and is otherwise replaced only once the new one is whole. The new one is built beside `dist`,
// because source maps hold relative paths.
const current = fingerprint();
if (!existsSync('dist/.source') || readFileSync('dist/.source', 'utf8') !== current) {
  const [fresh, old] = [`.build-${process.pid}`, `.build-${process.pid}-old`];
  try {
    build(fresh);
    writeFileSync(`${fresh}/.source`, current);
    if (existsSync('dist')) renameSync('dist', old);
    renameSync(fresh, 'dist');
  } finally {
    for (const folder of [fresh, old]) rmSync(folder, { recursive: true, force: true });
  }
}
