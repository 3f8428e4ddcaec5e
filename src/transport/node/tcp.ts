import { connect as connectTcp, isIP, type Socket } from 'node:net';
import { type ConnectionOptions, connect as connectTls, TLSSocket } from 'node:tls';
import type { Route } from '../platform-contract.js';
import type { Dial, Peer } from '../transport.js';

/** Starts a TCP or TLS connection. A name with several addresses is tried on each in turn. */
export function openSocket({ endpoint, socket: tuning = {}, tls }: Route): Socket {
  const { host, port } = endpoint;
  const options = { autoSelectFamily: true, ...tuning, host, port };
  // SNI carries names only: an address there is a protocol error.
  const servername = isIP(host) ? undefined : host;
  const socket = endpoint.secure
    ? connectTls({ servername, ...options, ...(tls as ConnectionOptions) })
    : connectTcp(options);
  // `tls.connect` does not apply these two from its options.
  socket.once('connect', () => {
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
  const socket = openSocket(route);
  dial.signal.addEventListener('abort', () => socket.destroy());
  socket.on('data', dial.received);
  socket.on('error', (error) => dial.closed(explain(error)));
  socket.on('end', () => dial.closed());
  socket.on('close', () => dial.closed());
  socket.once(route.endpoint.secure ? 'secureConnect' : 'connect', () =>
    dial.opened({
      peer: peerOf(socket),
      write(pieces, done) {
        const last = pieces.length - 1;
        if (last > 0) socket.cork();
        for (let index = 0; index < last; index++) socket.write(pieces[index] as Uint8Array);
        socket.write(pieces[last] as Uint8Array, (error) => error || done());
        if (last > 0) socket.uncork();
      },
      pause: () => socket.pause(),
      resume: () => socket.resume(),
    }),
  );
}

export function explain(error: NodeJS.ErrnoException): Error {
  if (!/^ERR_SSL_(WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG)$/.test(error.code ?? '')) return error;
  return new Error('the peer does not speak TLS: use stomp:// or ws://, or its TLS port', { cause: error });
}
