// Turns what tsc has written into the package's four builds: ES modules and CommonJS, for Node and for browsers.
// `build.js` runs it, and names the folder to work in.
import { existsSync, readFileSync } from 'node:fs';
import { resolve } from 'node:path';

const out = process.env.OUT;
const compiled = resolve(out, 'tsc');

const entries = (...names) =>
  Object.fromEntries(names.map((name) => [name, resolve(compiled, `${name}.js`)]));
const EVERYWHERE = ['index', 'protocol/index', 'react/index', 'opentelemetry/index'];
const PEERS = ['xstate', 'react', '@opentelemetry/api'];

/** Reads tsc's source maps, so that the final ones lead to the TypeScript. */
const withSourceMaps = {
  name: 'source-maps',
  load: (id) => ({ code: readFileSync(id, 'utf8'), map: readFileSync(`${id}.map`, 'utf8') }),
};

/** Uses `name.browser.js` in place of `name.js`, where there is one. */
const withBrowserTwins = {
  name: 'browser-twins',
  resolveId(source, importer) {
    const twin = importer && resolve(importer, '..', source.replace(/\.js$/, '.browser.js'));
    return twin && existsSync(twin) ? twin : null;
  },
};

const outputs = (folder, options) =>
  ['esm', 'cjs'].map((format) => ({
    dir: `${folder}/${format}`,
    format,
    esModule: true,
    sourcemap: true,
    // The package ships `src`, which the maps point to.
    sourcemapExcludeSources: true,
    hoistTransitiveImports: false,
    minifyInternalExports: false,
    banner: ({ name }) => (name === 'react/index' ? "'use client';" : ''),
    ...options,
  }));

const shared = { context: 'globalThis', treeshake: false, makeAbsoluteExternalsRelative: false };

export default [
  // Node loads a few large modules several times as fast as many small ones.
  {
    ...shared,
    input: entries(...EVERYWHERE, 'testing/index', 'cli/main'),
    external: [...PEERS, /^node:/, './packages.cjs'],
    plugins: [withSourceMaps],
    output: outputs(out, {
      chunkFileNames: 'chunk-[hash].js',
      paths: { './packages.cjs': './support/node/packages.cjs' },
    }),
  },
  // Here each module stays a file, so that a page's bundler can leave out those that the page does not use.
  {
    ...shared,
    input: entries(...EVERYWHERE),
    external: PEERS,
    plugins: [withBrowserTwins, withSourceMaps],
    output: outputs(`${out}/browser`, { preserveModules: true, preserveModulesRoot: compiled }),
  },
];
