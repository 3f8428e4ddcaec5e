import { createHash } from 'node:crypto';
import {
  chmodSync,
  cpSync,
  existsSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { buildSync } from 'esbuild';
import { rollup } from 'rollup';
import { minify } from 'terser';
import ts from 'typescript';
import { shortening, shortNames } from './short-names.js';

const configuration = ts.getParsedCommandLineOfConfigFile('tsconfig.json', {}, ts.sys);

/** A read-only field that has no initial value is set by its constructor, so its declaration would only add bytes. */
const withoutBareFields = (context) => (source) => {
  const isBare = (node) =>
    ts.isPropertyDeclaration(node) &&
    ts.isIdentifier(node.name) &&
    !node.initializer &&
    !node.questionToken &&
    ts.getCombinedModifierFlags(node) & ts.ModifierFlags.Readonly;
  const visit = (node) => (isBare(node) ? undefined : ts.visitEachChild(node, visit, context));
  return visit(source);
};

function compile(options) {
  const program = ts.createProgram(configuration.fileNames, { ...configuration.options, ...options });
  const problems = options.noCheck ? [] : ts.getPreEmitDiagnostics(program);
  if (problems.length > 0) throw new Error(ts.formatDiagnostics(problems, ts.createCompilerHost({})));
  program.emit(undefined, undefined, undefined, false, { before: [withoutBareFields] });
  return program;
}

async function build(out) {
  const names = shortNames(compile({ outDir: `${out}/esm` }));
  const commonJs = { module: ts.ModuleKind.CommonJS, moduleResolution: ts.ModuleResolutionKind.Node10 };
  compile({ ...commonJs, outDir: `${out}/cjs`, noCheck: true });
  writeFileSync(`${out}/cjs/package.json`, '{ "type": "commonjs" }\n');

  // The browser build is the same code with each `.browser` module in place of its twin.
  const nodeOnly = /(\.d\.c?ts|[\\/](cli|testing|node))$/;
  for (const format of ['esm', 'cjs']) {
    const target = `${out}/browser/${format}`;
    cpSync(`${out}/${format}`, target, { recursive: true, filter: (path) => !nodeOnly.test(path) });
    const files = (ending) =>
      readdirSync(target, { recursive: true }).filter((name) => name.endsWith(ending));
    for (const name of files('.browser.js'))
      renameSync(`${target}/${name}`, `${target}/${name.replace('.browser', '')}`);
    buildSync({
      entryPoints: [`${target}/**/*.js`],
      outdir: target,
      allowOverwrite: true,
      define: { 'globalThis.Buffer': 'undefined' },
      ...shortening(names),
    });
    // Terser inlines what a module uses only once, which most bundlers do not. Names and line breaks stay.
    for (const name of files('.js')) {
      const { code } = await minify(readFileSync(`${target}/${name}`, 'utf8'), {
        module: format === 'esm',
        mangle: false,
        compress: {
          ecma: 2022,
          passes: 3,
          sequences: false,
          directives: false,
          unsafe_arrows: true,
          unsafe_methods: true,
        },
        format: { beautify: true, ascii_only: true, preserve_annotations: true },
      });
      writeFileSync(`${target}/${name}`, code);
    }
  }
  writeFileSync(`${out}/browser/short-names.json`, JSON.stringify(names));
  buildSync({
    entryPoints: [`${out}/browser/esm/index.js`],
    outfile: `${out}/stomp-actors.browser.js`,
    bundle: true,
    minify: true,
    format: 'esm',
    banner: { js: `/*! Includes xstate.\n${readFileSync('node_modules/xstate/LICENSE', 'utf8')}*/` },
  });
  await bundleForNode(out);
  chmodSync(`${out}/esm/cli/main.js`, 0o755);
}

/**
 * Node loads a few large modules several times as fast as many small ones. The types stay as they are.
 * esbuild would turn each top-level `const` into a `var`, which costs a publish up to a tenth of its speed.
 */
async function bundleForNode(out) {
  const modules = (format) => readdirSync(`${out}/${format}`, { recursive: true });
  const entries = modules('esm').filter((name) => /(index|main)\.js$/.test(name));
  const bundle = await rollup({
    input: Object.fromEntries(entries.map((name) => [name.slice(0, -3), `${out}/esm/${name}`])),
    external: [/^node:/, 'xstate', 'react', '@opentelemetry/api', './packages.cjs'],
    context: 'globalThis',
    makeAbsoluteExternalsRelative: false,
    treeshake: false,
    // It would end up in the middle of a file. The banner below puts it first.
    plugins: [{ name: 'directive', transform: (code) => code.replace(/^'use client';/, '') }],
    onwarn({ message }) {
      throw new Error(message);
    },
  });
  for (const format of ['esm', 'cjs']) {
    const target = `${out}/${format}`;
    for (const name of modules(format)) if (name.endsWith('.js')) rmSync(`${target}/${name}`);
    renameSync(`${target}/support/node/packages.cjs`, `${target}/packages.cjs`);
    await bundle.write({
      dir: target,
      format,
      esModule: true,
      chunkFileNames: 'chunk-[hash].js',
      minifyInternalExports: false,
      hoistTransitiveImports: false,
      banner: ({ name }) => (name.startsWith('react') ? "'use client';" : ''),
    });
  }
  rmSync(`${out}/cjs/cli`, { recursive: true });
  // A server component resolves the entry for Node, and the bundler then compiles that file for the
  // browser. Through this one, each side resolves the entry anew.
  writeFileSync(
    `${out}/esm/react/server.js`,
    "'use client';\nexport { StompProvider, useClient, useConnectionState, useSubscription } from 'stomp-actors/react';\n",
  );
}

function fingerprint() {
  const sources = readdirSync('src', { recursive: true }).flatMap((name) =>
    /\.c?ts$/.test(name) ? `src/${name}` : [],
  );
  const hash = createHash('sha256');
  for (const path of ['build.js', 'short-names.js', 'package.json', 'tsconfig.json', ...sources.sort()])
    hash.update(path).update(readFileSync(path));
  return hash.digest('hex');
}

// npm runs this for each `npx` in a clone, perhaps while another process is using `dist`. So it is
// left alone if it is current, and is otherwise replaced only once the new one is whole.
const current = fingerprint();
if (!existsSync('dist/.source') || readFileSync('dist/.source', 'utf8') !== current) {
  const work = mkdtempSync('.build-');
  try {
    await build(`${work}/new`);
    writeFileSync(`${work}/new/.source`, current);
    if (existsSync('dist')) renameSync('dist', `${work}/old`);
    renameSync(`${work}/new`, 'dist');
  } finally {
    rmSync(work, { recursive: true });
  }
}
