import { execFileSync } from 'node:child_process';
import { build } from 'esbuild';

const npm = (args, cwd) =>
  execFileSync('npm', args, { cwd, encoding: 'utf8', stdio: ['ignore', 'pipe', 'pipe'] });

/** Packs what is in `dist`, and returns the tarball's path. */
export function pack(directory) {
  const [{ filename }] = JSON.parse(
    npm(['pack', '--json', '--ignore-scripts', '--pack-destination', directory]).replace(/^[^[]*/, ''),
  );
  return `${directory}/${filename}`;
}

export function install(directory, ...packages) {
  npm(['init', '-y'], directory);
  npm(['install', ...packages], directory);
}

/** Bundles a program for the browser against the package that is installed in `directory`. */
export function bundle(contents, directory, options) {
  const stdin = { contents, loader: 'tsx', resolveDir: directory };
  return build({
    stdin,
    bundle: true,
    minify: true,
    format: 'esm',
    platform: 'browser',
    write: false,
    metafile: true,
    jsx: 'automatic',
    ...options,
  });
}
