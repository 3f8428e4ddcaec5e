import { readdirSync, readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import ts from 'typescript';
import { expect, it } from 'vitest';
import { machine } from '../../src/actors/network.js';
import { NETWORK_RULES } from '../../src/actors/options.js';
import { CLIENT_RULES } from '../../src/client/connecting/options.js';
import { supervisor } from '../../src/client/connecting/supervisor.js';
import { BATCH_RULES, CONSUME_RULES } from '../../src/client/handling/consume-options.js';
import { PUBLISH_RULES } from '../../src/client/publishing/publish.js';
import { TRANSITIONS } from '../../src/client/subscribing/subscription-state.js';
import { codeIn } from '../support/manual.js';
import { start } from '../support/processes.js';

const read = (path) => readFileSync(path, 'utf8');
const inDocs = (ending) =>
  readdirSync('docs', { recursive: true }).flatMap((name) =>
    name.endsWith(ending) && !name.startsWith('api') ? `docs/${name}` : [],
  );

const snippets = new Map(
  ['README.md', ...inDocs('.md')].flatMap((page) =>
    ['ts', 'tsx'].flatMap((type) =>
      codeIn(page, type).map((code, index) => [resolve(`${page}.${index}.${type}`), code]),
    ),
  ),
);
const { options } = ts.getParsedCommandLineOfConfigFile('docs/examples/tsconfig.json', {}, ts.sys);
const host = { ...ts.createCompilerHost(options) };
const { getSourceFile } = host;
host.getSourceFile = (path, target) =>
  snippets.has(path) ? ts.createSourceFile(path, snippets.get(path), target) : getSourceFile(path, target);
const program = ts.createProgram(
  [...snippets.keys(), ...inDocs('.ts'), ...inDocs('.tsx'), 'test/docs/types.ts'],
  options,
  host,
);

it('type-checks the code in the pages, the examples and the type tests', { timeout: 120_000 }, () => {
  expect(snippets.size).toBeGreaterThan(5);
  // The source has its own check, and would take most of the time here.
  const problems = program
    .getRootFileNames()
    .flatMap((name) => ts.getPreEmitDiagnostics(program, program.getSourceFile(name)));
  expect(ts.formatDiagnostics(problems, host)).toBe('');
});

it('keeps every export, and documents each', async () => {
  const checker = program.getTypeChecker();
  const lines = ['index', 'opentelemetry/index', 'protocol/index', 'react/index', 'testing/index'].flatMap(
    (entry) =>
      checker
        .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(resolve(`src/${entry}.ts`))))
        .map((symbol) => {
          expect(checker.getAliasedSymbol(symbol).getDocumentationComment(checker), symbol.name).not.toEqual(
            [],
          );
          return `${entry} ${symbol.name}\n`;
        }),
  );
  await expect(lines.toSorted().join('')).toMatchFileSnapshot('exports.txt');
});

it('lists every option and every error code', () => {
  const names = Object.keys({
    ...NETWORK_RULES,
    ...CLIENT_RULES,
    ...PUBLISH_RULES,
    ...CONSUME_RULES,
    ...BATCH_RULES,
  });
  const codes = read('src/protocol/errors.ts').match(/(?<=\| ')[A-Z_]+/g);
  expect(names.filter((name) => !read('docs/options.md').includes(`\`${name}\``))).toEqual([]);
  expect(read('docs/errors.md').match(/(?<=^- `)[A-Z_]+/gm)).toEqual(codes);
});

function arrows(node) {
  const own = [...node.transitions.values()].flat().flatMap(({ target, eventType }) => {
    const label = eventType.replace(/^xstate\.(?:after\.(\w+)|(done)).*/, '$1$2');
    const sources = node.parent ? [node] : Object.values(node.states).filter(({ type }) => type !== 'final');
    return target ? sources.map(({ key }) => `${key} ${target[0].key} ${label}`) : [];
  });
  return [...own, ...Object.values(node.states).flatMap(arrows)];
}

it.each([
  [1, arrows(machine.root)],
  [2, arrows(supervisor.root)],
  [
    3,
    Object.entries(TRANSITIONS).flatMap(([from, to]) =>
      Object.keys(to).map((label) => `${from} ${to[label]} ${label}`),
    ),
  ],
])('draws statechart %i as it is', (index, actual) => {
  const drawn = [...codeIn('docs/architecture.md', 'mermaid')[index].matchAll(/(\w+) --> (\w+): (.*)/g)];
  const labelled = drawn.flatMap(([, from, to, labels]) =>
    labels.split(', ').map((label) => `${from} ${to} ${label}`),
  );
  expect(labelled.toSorted()).toEqual(actual.toSorted());
});

it.each([
  ['producer', /100 orders confirmed/],
  ['consumer', /resize.*upload.*stop/s],
  ['transformer', /totals: 6.*dead: not JSON/s],
  ['request-reply', /HELLO/],
  ['session', /STOMP 1.2: hello/],
  ['gzip-feed', /250 readings stored/],
])('runs the %s example, which exits by itself', async (name, output) => {
  const env = { TSX_TSCONFIG_PATH: 'docs/examples/tsconfig.json' };
  const run = start(process.execPath, ['--import', 'tsx', `docs/examples/${name}.ts`], { env });
  expect(await run.done).toMatchObject({ status: 0, stdout: expect.stringMatching(output) });
});
