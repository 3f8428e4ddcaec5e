import { connect as connectTcp, isIP, type OnReadOpts, type Socket } from 'node:net';
import { type ConnectionOptions, connect as connectTls, TLSSocket } from 'node:tls';
import { EMPTY } from '../../protocol/bytes.js';
import type { Route } from '../route.js';
import type { Dial, Peer } from '../transport.js';
import { REACHED } from './addresses.js';
import { linger } from './linger.js';
import { reader } from './reader.js';

/** Starts a TCP or TLS connection. A name with several addresses is tried on each in turn. */
export function openSocket({ endpoint, socket: tuning = {}, tls }: Route, onread?: OnReadOpts): Socket {
  const { host, port } = endpoint;
  const options = { autoSelectFamily: true, ...tuning, onread, host, port };
  // SNI carries names only: an address there is a protocol error.
  const servername = isIP(host) ? undefined : host;
  const socket = endpoint.secure
    ? connectTls({ servername, ...options, ...(tls as ConnectionOptions) })
    : connectTcp(options);
  // `tls.connect` does not apply these two from its options.
  socket.once('connect', () => {
    (tuning as { [REACHED]?: (address?: string) => void })[REACHED]?.(socket.remoteAddress);
    socket.setNoDelay(tuning.noDelay ?? true);
    socket.setKeepAlive(tuning.keepAlive ?? true, tuning.keepAliveInitialDelay ?? 30_000);
  });
  return socket;
}

export function peerOf(socket: Socket): Peer {
  return {
    address: socket.remoteAddress,
    port: socket.remotePort,
    certificate: socket instanceof TLSSocket ? socket.getPeerCertificate() : undefined,
  };
}

export function dialTcp(dial: Dial, route: Route): void {
  const socket = openSocket(route, reader(dial.received));
  let lingers = false;
  dial.signal.addEventListener('abort', () => (lingers ? linger(socket) : socket.destroy()));
  // For a runtime that ignores `onread`.
  socket.on('data', dial.received);
  socket.on('error', (error) => dial.closed(explain(error)));
  socket.on('end', () => dial.closed());
  socket.on('close', () => dial.closed());
  socket.once(route.endpoint.secure ? 'secureConnect' : 'connect', () =>
    dial.opened({
      peer: peerOf(socket),
      write: (pieces, done) => write(socket, pieces, done),
      pause: () => socket.pause(),
      resume: () => socket.resume(),
      linger() {
        lingers = true;
      },
    }),
  );
}

function write(socket: Socket, pieces: Uint8Array[], done: () => void): void {
  if (pieces.length > 1) socket.cork();
  for (const piece of pieces) socket.write(piece);
  socket.uncork();
  // Most writes are over at once, and a callback would cost each a tick.
  if (socket.writable && socket.writableLength === 0) done();
  else socket.write(EMPTY, (error) => error || done());
}

export function explain(error: NodeJS.ErrnoException): Error {
  if (error.code === 'HPE_INVALID_CONSTANT')
    return new Error('the server does not speak WebSocket: use stomp://, or its WebSocket port', {
      cause: error,
    });
  if (!/^ERR_SSL_(WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG)$/.test(error.code ?? '')) return error;
  return new Error('the server does not speak TLS: use stomp:// or ws://, or its TLS port', { cause: error });
}
