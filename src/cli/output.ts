import { visible } from '../protocol/errors.js';

/** Control characters, and those that reorder text, made visible. Line feeds and tabs stay. */
export function shown(text: string): string {
  return text.replace(/[^\n\t]+/g, visible);
}

/** Writes for people, on standard error. */
export function say(line: string): void {
  process.stderr.write(`${shown(line)}\n`);
}

/** Writes data and a line feed, and resolves once the system has them. A pipe gets the exact bytes. */
export function writeLine(data: Uint8Array | string): Promise<void> {
  const bytes = Buffer.concat([typeof data === 'string' ? Buffer.from(data) : data, Buffer.from('\n')]);
  return new Promise((resolve, reject) =>
    process.stdout.write(process.stdout.isTTY ? shown(bytes.toString()) : bytes, (error) =>
      error ? reject(error) : resolve(),
    ),
  );
}
