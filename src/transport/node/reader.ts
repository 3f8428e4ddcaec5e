import type { OnReadOpts } from 'node:net';
import { allocate, view } from '../../protocol/bytes.js';

const READ_BYTES = 64 * 1024;

/** Every quiet socket reads into this, and what it read is copied out before anything else runs. */
const shared = allocate(READ_BYTES);

/**
 * Reads a socket past Node's stream layer, which costs more than a small chunk's messages do.
 * Memory that was handed over is never read into again.
 */
export function reader(received: (chunk: Uint8Array) => void): OnReadOpts {
  let own: Uint8Array | undefined;
  return {
    buffer: () => own ?? shared,
    callback(bytes, buffer) {
      const full = bytes === READ_BYTES;
      const chunk = full && buffer === own ? buffer : view(buffer, 0, bytes).slice();
      own = full ? allocate(READ_BYTES) : undefined;
      received(chunk);
      return true;
    },
  };
}
