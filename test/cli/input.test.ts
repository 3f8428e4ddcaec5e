import { expect, it } from 'vitest';
import { readLines } from '../../src/cli/input.js';

const TEXT = 'one\r\n\r\n  \n żółć 😀\u0a0d\rlast';

async function lines(bytes, pieceSize) {
  const pieces = [];
  for (let at = 0; at < bytes.length; at += pieceSize) pieces.push(bytes.subarray(at, at + pieceSize));
  const read = [];
  for await (const { number, text } of readLines(pieces)) read.push(`${number}:${text}`);
  return read;
}

it.each([
  ['UTF-8', Buffer.from(TEXT)],
  ['UTF-8 with a mark', Buffer.from(`\ufeff${TEXT}`)],
  ['UTF-16LE', Buffer.from(`\ufeff${TEXT}`, 'utf16le')],
  ['UTF-16BE', Buffer.from(`\ufeff${TEXT}`, 'utf16le').swap16()],
  ['UTF-16 without a mark', Buffer.from(TEXT, 'utf16le')],
])('reads the lines of %s, however it arrives', async (_name, bytes) => {
  for (const size of [1, 3, 1000])
    expect(await lines(bytes, size)).toEqual(['1:one', '4: żółć 😀\u0a0d', '5:last']);
});

it('names the line that it cannot read', async () => {
  await expect(lines(Buffer.from('one\ncaf\xe9', 'latin1'), 1000)).rejects.toThrow(
    'Line 2 is not valid UTF-8',
  );
});
