import type { Socket } from 'node:net';

const LONGEST_LINGER = 1000;

/**
 * Closes our side of a socket, and drops what the peer sends until it closes too. A socket that is
 * destroyed resets the connection instead, and Artemis can hang when that happens while it answers.
 */
export function linger(socket: Socket): void {
  // Bytes that have not left yet may be the caller's, who is now free to change them.
  if (!socket.writable || socket.writableLength > 0) {
    socket.destroy();
    return;
  }
  const timer = setTimeout(() => socket.destroy(), LONGEST_LINGER);
  timer.unref?.();
  socket.once('close', () => clearTimeout(timer));
  socket.end().resume().unref();
}
