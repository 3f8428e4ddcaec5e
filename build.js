import { execFileSync } from 'node:child_process';
import { chmodSync, cpSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';

const compiler = createRequire(import.meta.url).resolve('typescript/bin/tsc');
const compile = (...flags) => execFileSync(process.execPath, [compiler, ...flags], { stdio: 'inherit' });

rmSync('dist', { recursive: true, force: true });
compile();
chmodSync('dist/esm/cli/main.js', 0o755);

compile('--module', 'commonjs', '--moduleResolution', 'node10', '--outDir', 'dist/cjs', '--noCheck');
rmSync('dist/cjs/cli', { recursive: true });
writeFileSync('dist/cjs/package.json', '{ "type": "commonjs" }\n');

// The browser build is the same code with each `.browser` module in place of its twin.
const nodeOnly = /(\.d\.ts|[\\/](cli|testing|node))$/;
for (const format of ['esm', 'cjs']) {
  const target = `dist/browser/${format}`;
  cpSync(`dist/${format}`, target, { recursive: true, filter: (path) => !nodeOnly.test(path) });
  for (const module of ['support/platform', 'transport/built-in'])
    renameSync(`${target}/${module}.browser.js`, `${target}/${module}.js`);
}
