import { isUtf8 } from 'node:buffer';
import { createReadStream } from 'node:fs';
import { addAbortSignal } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { type Flags, UsageError } from './arguments.js';

const MAX_LINE_BYTES = 128 * 2 ** 20;

/** The bytes of the argument, of `--file` or of standard input. */
export async function* readInput(
  argument: string | undefined,
  { file }: Flags,
  signal: AbortSignal,
): AsyncGenerator<Buffer> {
  if (argument !== undefined && file !== undefined) throw new UsageError('Give a BODY or --file, not both');
  try {
    if (argument !== undefined) yield Buffer.from(argument);
    else
      yield* addAbortSignal(
        signal,
        file === undefined || file === '-' ? process.stdin : createReadStream(file),
      );
  } catch (error) {
    throw signal.aborted
      ? signal.reason
      : new UsageError(`Cannot read the input: ${(error as Error).message}`);
  }
}

/** Text goes as a string, so that a JMS consumer gets a text message. The bytes are the same either way. */
export async function readBody(input: AsyncIterable<Buffer>, { binary }: Flags): Promise<string | Buffer> {
  const bytes = await buffer(input);
  return !binary && isUtf8(bytes) ? bytes.toString() : bytes;
}

type Encoding = 'utf-8' | 'utf-16le' | 'utf-16be';

function sniff(start: Buffer): Encoding {
  const [first, second, third, fourth] = start;
  const mark = start.subarray(0, 4).toString('hex');
  if (mark === 'fffe0000' || mark === '0000feff')
    throw new UsageError('Line 1 is UTF-32: save the file as UTF-8');
  if (mark.startsWith('fffe') || (first && second === 0 && fourth === 0)) return 'utf-16le';
  if (mark.startsWith('feff') || (first === 0 && second && third === 0)) return 'utf-16be';
  return 'utf-8';
}

/** The lines that are not blank, of UTF-8 or UTF-16 with LF, CRLF or CR. A line that cannot be read throws. */
export async function* readLines(
  input: AsyncIterable<Buffer>,
): AsyncGenerator<{ number: number; text: string }> {
  let encoding: Encoding | undefined;
  let rest: Buffer = Buffer.alloc(0);
  let pieces: Buffer[] = [];
  let size = 0;
  let number = 1;
  let afterCr = false;

  function* endLine(): Generator<{ number: number; text: string }> {
    let text: string;
    try {
      text = new TextDecoder(encoding, { fatal: true }).decode(Buffer.concat(pieces));
    } catch {
      throw new UsageError(`Line ${number} is not valid ${encoding?.toUpperCase()}: save the file as UTF-8`);
    }
    if (text.includes('\0'))
      throw new UsageError(`Line ${number} contains a NUL character: send binary data without --lines`);
    if (text.trim()) yield { number, text };
    pieces = [];
    size = 0;
    number++;
  }

  // Lines are cut before they are decoded, so that an error can name the right one.
  function* cut(): Generator<{ number: number; text: string }> {
    const unit = encoding === 'utf-8' ? 1 : 2;
    const whole = rest.length - (rest.length % unit);
    let start = 0;
    for (let at = 0; at < whole; at += unit) {
      const value =
        unit === 1 ? rest[at] : encoding === 'utf-16le' ? rest.readUInt16LE(at) : rest.readUInt16BE(at);
      if (value === 13 || (value === 10 && !afterCr)) {
        pieces.push(rest.subarray(start, at));
        yield* endLine();
      }
      if (value === 13 || value === 10) start = at + unit;
      afterCr = value === 13;
    }
    pieces.push(rest.subarray(start, whole));
    size += whole - start;
    if (size > MAX_LINE_BYTES) throw new UsageError(`Line ${number} is longer than 128 MiB`);
    rest = rest.subarray(whole);
  }

  for await (const chunk of input) {
    rest = Buffer.concat([rest, chunk]);
    // A short first line that is plainly not UTF-16 must not wait for a second one.
    if (rest.length >= 4 || (rest.at(-1) === 10 && rest.every((byte) => byte > 0 && byte < 0xfe)))
      encoding ??= sniff(rest);
    if (encoding) yield* cut();
  }
  encoding ??= sniff(rest);
  yield* cut();
  pieces.push(rest);
  yield* endLine();
}
