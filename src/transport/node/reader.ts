import type { OnReadOpts } from 'node:net';
import { allocate, view } from '../../protocol/bytes.js';
import type { Dial } from '../transport.js';

/** A small body keeps its whole chunk in memory, so reads are larger only while chunks are given back. */
const READ_BYTES = 64 * 1024;
const LARGE_READ_BYTES = 256 * 1024;

/** Every quiet socket reads into this, and what it read is copied out before anything else runs. */
const shared = allocate(READ_BYTES);

/**
 * Reads a socket past Node's stream layer, which costs more than a small chunk's messages do.
 * A busy socket reads into memory of its own, which it hands over and uses again only if given back.
 */
export function reader(received: Dial['received']): OnReadOpts {
  let own: Uint8Array | undefined;
  const reuse = (buffer: Uint8Array): void => {
    own = buffer.length === LARGE_READ_BYTES ? buffer : allocate(LARGE_READ_BYTES);
  };
  return {
    buffer: () => own ?? shared,
    callback(bytes, buffer) {
      // A runtime may pass a Buffer, whose own `slice()` would not copy.
      const chunk = view(buffer, 0, bytes);
      const busy = bytes >= READ_BYTES / 2;
      const spared = busy && buffer === own;
      own = undefined;
      if (spared) received(chunk, () => reuse(buffer));
      else received(chunk.slice());
      if (busy) own ??= allocate(READ_BYTES);
      return true;
    },
  };
}
