import { resolve } from 'node:path';
import ts from 'typescript';
import { expect, it } from 'vitest';
import { sourceOf } from './history.js';

/** What the compiler says of `file`, if the package's entry points are in `folder`. */
function compile(file, folder, ending) {
  const { options } = ts.getParsedCommandLineOfConfigFile('docs/examples/tsconfig.json', {}, ts.sys);
  const paths = {
    'stomp-actors': [`${folder}/index${ending}`],
    'stomp-actors/*': [`${folder}/*/index${ending}`],
  };
  const host = ts.createCompilerHost(options);
  const program = ts.createProgram([file], { ...options, paths, noUnusedParameters: false }, host);
  return ts.formatDiagnostics(ts.getPreEmitDiagnostics(program, program.getSourceFile(file)), host);
}

const FILE = resolve('test/released/types-741e2a6.ts');

it("compiles the uses of 741e2a6's types against that release", () => {
  expect(compile(FILE, sourceOf('741e2a6'), '.ts')).toBe('');
});

it.each(['esm', 'cjs'])("compiles them against today's %s build", (format) => {
  expect(compile(FILE, resolve('dist', format), '.d.ts')).toBe('');
});
