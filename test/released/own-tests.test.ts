// Each release's own tests and examples, unchanged, against today's build.
import { copyFileSync, existsSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { beforeAll, describe, expect, it } from 'vitest';
import { start } from '../support/processes.js';
import { RELEASES, unpack } from './history.js';
import { covers, leftOut } from './left-out.js';

/** `RELEASED_FOLDERS=brokers` runs those on real brokers instead. */
const FOLDERS =
  process.env.RELEASED_FOLDERS ?? '{protocol,transport,actors,client,testing,cli,docs,react,opentelemetry}';

/** A release's tree, whose entry points lead to today's build. The rest of its source stays, so that every test file loads. */
function graft(commit) {
  const home = unpack(commit, 'tests', ['README.md', 'docs', 'src', 'test', 'tsconfig.json']);
  copyFileSync('package.json', `${home}/package.json`);
  symlinkSync(resolve('dist'), `${home}/dist`);
  for (const folder of ['', 'protocol/', 'testing/', 'react/', 'opentelemetry/']) {
    const entry = `${home}/src/${folder}index.ts`;
    if (existsSync(entry))
      writeFileSync(entry, `export * from '${resolve(`dist/esm/${folder}index.js`)}';\n`);
  }
  return home;
}

describe.each(RELEASES)('release %s', (commit) => {
  let cwd;
  beforeAll(() => {
    cwd = graft(commit);
  });

  it('passes its own tests, but for those that are listed', { timeout: 1_200_000 }, async () => {
    const flags = [
      '--config',
      resolve('test/released/release.config.ts'),
      '--reporter=json',
      '--outputFile=report.json',
    ];
    const run = start(process.execPath, [resolve('node_modules/vitest/vitest.mjs'), 'run', ...flags], {
      cwd,
      env: { RELEASE: commit, FOLDERS },
    });
    const { status, stderr } = await run.done;
    const files = JSON.parse(readFileSync(`${cwd}/report.json`, 'utf8')).testResults;
    const tests = files.flatMap(({ name: path, assertionResults }) =>
      assertionResults.map((test) => ({
        ...test,
        path,
        name: [...test.ancestorTitles, test.title].join(' > '),
      })),
    );
    const having = (wanted) => tests.filter((test) => test.status === wanted);
    console.log(`${commit}: ${having('passed').length} passed, ${having('skipped').length} left out`);

    expect(having('failed').map(({ name, failureMessages }) => `${name}\n${failureMessages}`)).toEqual([]);
    expect(status, files.map(({ message }) => message).join('') + stderr).toBe(0);
    const ran = ({ file }) => files.some(({ name }) => name.endsWith(`/test/${file}.test.ts`));
    const stale = leftOut(commit).filter(
      (entry) => ran(entry) && !having('skipped').some(({ path, name }) => covers(entry, path, name)),
    );
    expect(stale, 'entries that leave out nothing').toEqual([]);
  });

  it('runs its main example', async () => {
    const env = { TSX_TSCONFIG_PATH: 'docs/examples/tsconfig.json' };
    const run = start(process.execPath, ['--import', 'tsx', 'docs/examples/listener.ts'], { cwd, env });
    expect(await run.done).toMatchObject({ status: 0, stderr: '' });
  });
});
