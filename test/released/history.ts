import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { resolve } from 'node:path';

/** Every commit that was released, oldest first. */
export const RELEASES = ['cb5b35b', '741e2a6', '2a61d01'];

/** Inside the project, so that today's `node_modules` serve. */
const folderFor = (commit, name) => resolve('.history', commit, name);

/** Puts paths of a commit into a fresh folder, and returns the folder. */
export function unpack(commit, name, paths) {
  const folder = folderFor(commit, name);
  let archive;
  try {
    archive = execFileSync('git', ['archive', commit, ...paths], { maxBuffer: 2 ** 28 });
  } catch (cause) {
    throw new Error(`The release ${commit} is not in this clone: run git fetch --unshallow`, { cause });
  }
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  execFileSync('tar', ['-x', '-C', folder], { input: archive });
  return folder;
}

/** The folder of a release's own `src`. */
export function sourceOf(commit) {
  const folder = folderFor(commit, 'release');
  if (!existsSync(folder)) {
    const fresh = unpack(commit, `release-${process.pid}`, ['src']);
    // Another test file may have got there first.
    if (!existsSync(folder)) renameSync(fresh, folder);
  }
  return `${folder}/src`;
}
