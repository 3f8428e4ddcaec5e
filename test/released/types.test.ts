import { writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import ts from 'typescript';
import { describe, expect, it } from 'vitest';
import { RELEASES, sourceOf } from './history.js';

/** `741e2a6` broke some types of the release before it, as `docs/upgrading.md` lists. */
const GUARDED = RELEASES.slice(1);
const ENTRIES = ['', '/protocol', '/testing', '/react', '/opentelemetry'];
const { options } = ts.getParsedCommandLineOfConfigFile('tsconfig.json', {}, ts.sys);

/** Writes the types that a release published, and returns their folder. */
function typesOf(release) {
  const outDir = resolve(sourceOf(release), '../types');
  ts.createProgram(
    ENTRIES.map((entry) => `${sourceOf(release)}${entry}/index.ts`),
    { ...options, rootDir: sourceOf(release), outDir, emitDeclarationOnly: true, noCheck: true },
  ).emit();
  return outDir;
}
const today = resolve('dist/esm');

/** What the compiler says of `file`, if the package's types are in `folder`. */
function compile(file, folder) {
  const paths = { 'stomp-actors': [`${folder}/index.d.ts`], 'stomp-actors/*': [`${folder}/*/index.d.ts`] };
  const host = ts.createCompilerHost(options);
  const program = ts.createProgram(
    [file],
    { ...options, paths, rootDir: '.', declaration: false, declarationMap: false },
    host,
  );
  return ts.formatDiagnostics(ts.getPreEmitDiagnostics(program, program.getSourceFile(file)), host);
}

describe.each(GUARDED)('the types of %s', (release) => {
  const released = typesOf(release);

  it.each([
    ['that release', released],
    ["today's build", today],
    ["today's CommonJS build", resolve('dist/cjs')],
  ])(`compiles a program of ${release} against %s`, (_, folder) => {
    expect(compile(resolve(`test/released/types-${release}.ts`), folder)).toBe('');
  });

  const files = [released, today].flatMap((folder) => ENTRIES.map((entry) => `${folder}${entry}/index.d.ts`));
  const program = ts.createProgram(files, options);
  const checker = program.getTypeChecker();

  const exportsOf = (folder, entry) =>
    checker
      .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(`${folder}${entry}/index.d.ts`)))
      .map((symbol) => checker.getAliasedSymbol(symbol));
  const isValue = ({ flags }) => flags & ts.SymbolFlags.Value;
  const isClass = ({ flags }) => flags & ts.SymbolFlags.Class;

  /** Every export, and the paths to its members and parameters, a few steps deep. */
  function namesIn(folder) {
    const names = new Set();
    function walk(path, type, depth) {
      names.add(path);
      if (depth === 0) return;
      for (const part of type.isUnion() ? type.types : [type]) {
        // In a union of events, each member counts for itself.
        const tag = part.getProperty('type') && checker.getTypeOfSymbol(part.getProperty('type')).value;
        const members = [
          ...part.getProperties(),
          ...part.getCallSignatures().flatMap((call) => call.parameters),
        ];
        for (const member of members) {
          const ours = member.declarations?.[0].getSourceFile().fileName.startsWith(folder);
          const name = member.name.replace(/@\d+$/, '');
          if (ours)
            walk(`${path}${tag ? `(${tag})` : ''}.${name}`, checker.getTypeOfSymbol(member), depth - 1);
        }
      }
    }
    for (const entry of ENTRIES) {
      for (const symbol of exportsOf(folder, entry)) {
        const declared = isClass(symbol) || !isValue(symbol);
        const type = declared ? checker.getDeclaredTypeOfSymbol(symbol) : checker.getTypeOfSymbol(symbol);
        walk(`${entry}:${symbol.name}`, type, 3);
      }
    }
    return names;
  }

  it('keeps every export, member and parameter', () => {
    const [before, now] = [namesIn(released), namesIn(today)];
    expect(before).toContain(':ClientEvent(close).error');
    expect([...before].filter((name) => !now.has(name))).toEqual([]);
  });

  it('keeps each type such that a program can still both make it and read it', () => {
    const lines = ENTRIES.flatMap((entry, index) => [
      `import type * as Old${index} from '${released}${entry}/index.js';`,
      `import type * as New${index} from '${today}${entry}/index.js';`,
      ...exportsOf(released, entry).map((symbol) => {
        const [old, now] = ['Old', 'New'].map((age) => `${age}${index}.${symbol.name}`);
        const fits = (from, to) => `(value: ${from}): ${to} => value;`;
        // Private members make two copies of a class differ, and `Omit` leaves those out.
        if (isClass(symbol)) return fits(now, `Omit<${old}, never>`);
        if (isValue(symbol)) return fits(`typeof ${now}`, `typeof ${old}`);
        const given = symbol.name === 'TypedMessage' ? '<number>' : '';
        return fits(old + given, now + given) + fits(now + given, old + given);
      }),
    ]);
    const file = resolve(released, '../both-ways.ts');
    writeFileSync(file, lines.join('\n'));
    expect(compile(file, today)).toBe('');
  });
});
