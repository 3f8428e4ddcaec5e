import { isUtf8 } from 'node:buffer';
import { once } from 'node:events';
import { createServer as createHttpServer, type RequestListener } from 'node:http';
import { createServer as createHttpsServer } from 'node:https';
import { type AddressInfo, createServer, type Server, type Socket } from 'node:net';
import { createServer as createTlsServer, type TlsOptions } from 'node:tls';
import { microtask } from '../support/globals.js';
import { ignore } from '../support/guarded.js';
import { loadWs } from '../support/node/load.js';
import type { Transport } from '../transport/transport.js';
import type { BrokerSession, Pipe } from './session.js';

type Accept = (pipe: Pipe) => BrokerSession;

export interface Listening {
  readonly port: number;
  close(): Promise<void>;
}

/** A subscriber whose socket holds more than this gets no messages until it has caught up. */
const HIGH_WATER = 1024 * 1024;

async function listen(server: Server, host: string, port: number): Promise<Listening> {
  const sockets = new Set<Socket>();
  server.on('connection', (socket: Socket) => {
    sockets.add(socket.setNoDelay());
    socket.on('error', ignore).on('close', () => sockets.delete(socket));
  });
  await once(server.listen(port, host), 'listening');
  return {
    port: (server.address() as AddressInfo).port,
    close() {
      for (const socket of sockets) socket.destroy();
      return new Promise((closed) => server.close(() => closed()));
    },
  };
}

export function listenTcp(accept: Accept, host: string, port: number, tls?: TlsOptions): Promise<Listening> {
  const serve = (socket: Socket): void => {
    const session = accept({
      write: (bytes) => socket.write(bytes),
      writable: () => socket.writableLength < HIGH_WATER,
      end: () => socket.end(),
      destroy: () => socket.destroy(),
    });
    socket.on('data', (chunk) => session.receive(chunk)).on('drain', () => session.resume());
    socket.on('error', ignore).on('close', () => session.close());
  };
  return listen(tls ? createTlsServer(tls, serve) : createServer(serve), host, port);
}

export function listenWebSocket(
  accept: Accept,
  host: string,
  port: number,
  tls?: TlsOptions,
): Promise<Listening> {
  const refuse: RequestListener = (_request, response) =>
    response.writeHead(426).end('STOMP over WebSocket only\n');
  const server = tls ? createHttpsServer(tls, refuse) : createHttpServer(refuse);
  const { WebSocketServer } = loadWs();
  const upgrades = new WebSocketServer({ server, maxPayload: 2 ** 28 }).on('error', ignore);
  upgrades.on('connection', (ws, { socket }) => {
    const session = accept({
      write: (bytes) => ws.send(bytes, { binary: !isUtf8(bytes) }),
      writable: () => ws.bufferedAmount < HIGH_WATER,
      end: () => ws.close(1000),
      destroy: () => ws.terminate(),
    });
    socket.on('drain', () => session.resume());
    ws.on('message', (data: Buffer) => session.receive(data));
    ws.on('error', ignore).on('close', () => session.close());
  });
  return listen(server, host, port);
}

/** Reaches the broker through microtasks alone, so a test on a simulated clock has no real waits. */
export function memoryTransport(accept: Accept): Transport {
  return (dial) => {
    const hangUp = (): void => microtask(() => dial.closed());
    const unread: Uint8Array[] = [];
    let paused = false;
    const deliver = (): void => {
      while (!paused && unread.length > 0) dial.received(unread.shift() as Uint8Array);
    };
    const session = accept({
      write(bytes) {
        unread.push(bytes);
        microtask(deliver);
      },
      writable: () => !paused,
      end: hangUp,
      destroy: hangUp,
    });
    dial.signal.addEventListener('abort', () => session.close());
    dial.opened({
      write(pieces, done) {
        for (const piece of pieces) session.receive(piece);
        done();
      },
      pause() {
        paused = true;
      },
      resume() {
        paused = false;
        microtask(() => {
          deliver();
          session.resume();
        });
      },
    });
  };
}
