import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';

/** From the top down, as in `docs/architecture.md`. The folders of one row do not import each other. */
const LAYERS = [
  ['cli'],
  ['testing', 'react', 'opentelemetry'],
  [''],
  ['client'],
  ['client/handling'],
  ['client/subscribing'],
  ['client/publishing'],
  ['client/connecting'],
  ['client/common'],
  ['actors'],
  ['brokers', 'transport'],
  ['protocol'],
  ['support'],
];

const folderOf = (path) => /^(client\/\w+(?=\/)|\w+(?=\/)|)/.exec(path)[0];
const depthOf = (path) => LAYERS.findIndex((row) => row.includes(folderOf(path)));

const imports = readdirSync('src', { recursive: true })
  .filter((file) => /\.c?ts$/.test(file))
  .flatMap((file) =>
    [...readFileSync(`src/${file}`, 'utf8').matchAll(/ from '(.+)';/g)].map(([, name]) => ({ file, name })),
  );

it('has imports that only point down', () => {
  const upward = imports.filter(({ file, name }) => {
    if (!name.startsWith('.')) return name.startsWith('stomp-actors');
    const target = join(dirname(file), name);
    return depthOf(file) < 0 || (folderOf(target) !== folderOf(file) && depthOf(target) <= depthOf(file));
  });
  expect([imports.length > 500, upward]).toEqual([true, []]);
});

it('keeps Node out of the protocol', () => {
  expect(
    imports.filter(({ file, name }) => file.startsWith('protocol/') && name.startsWith('node:')),
  ).toEqual([]);
});
