import { connect, createServer } from 'node:net';

// Below the kernel's ephemeral range, so that no outgoing socket takes a port while its server restarts.
let nextPort = 10_000 + (process.pid % 200) * 100;

function canListen(port) {
  return new Promise((resolve) => {
    const server = createServer();
    server.once('error', () => resolve(false));
    server.listen(port, '127.0.0.1', () => server.close(() => resolve(true)));
  });
}

/** A loopback port on which nothing listens. */
export async function freePort() {
  for (;;) {
    const port = nextPort++;
    if (await canListen(port)) return port;
  }
}

export async function freePorts(...names) {
  const ports = {};
  for (const name of names) ports[name] = await freePort();
  return ports;
}

export function isListening(port) {
  return new Promise((resolve) => {
    const socket = connect(port, '127.0.0.1');
    socket.once('error', () => resolve(false));
    socket.once('connect', () => {
      socket.destroy();
      resolve(true);
    });
  });
}
