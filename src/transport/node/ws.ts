import { isUtf8 } from 'node:buffer';
import type { Agent } from 'node:http';
import type { Socket } from 'node:net';
import { StompError } from '../../protocol/errors.js';
import { loadWs } from '../../support/node/load.js';
import type { Route } from '../route.js';
import type { Dial } from '../transport.js';
import { closeCause } from '../web-socket.js';
import { linger } from './linger.js';
import { explain, openSocket, peerOf } from './tcp.js';

/** A larger message goes in fragments, so that a slow link shows progress. */
const FRAGMENT = 256 * 1024;

/** Dials with `ws`, which unlike the standard interface can pause, and send text without decoding it. */
export function dialWs(dial: Dial, route: Route): void {
  const { headers, agent, protocols, binary: alwaysBinary } = route.webSocket;
  const { WebSocket } = loadWs();
  let socket: Socket;
  let lingers = false;
  const ws = new WebSocket(dial.url, [...protocols], {
    headers,
    perMessageDeflate: false,
    maxPayload: Math.min(route.maxFrameBytes, 2 ** 31 - 1),
    // RabbitMQ puts binary bodies into text messages unless it is configured not to.
    skipUTF8Validation: true,
    ...(agent
      ? { ...(route.tls as object), agent: agent as Agent }
      : { createConnection: () => openSocket(route) }),
  });
  ws.once('upgrade', (response) => {
    socket = response.socket;
  });

  function send(pieces: Uint8Array[], from: number, done: () => void, progress: () => void): void {
    socket.cork();
    for (let index = from; index < pieces.length; index++) {
      const piece = pieces[index] as Uint8Array;
      const binary = alwaysBinary === true || !isUtf8(piece);
      const last = index === pieces.length - 1;
      if (piece.length > FRAGMENT) {
        sendFragments(piece, binary, last ? done : () => send(pieces, index + 1, done, progress), progress);
        break;
      }
      ws.send(piece, { binary }, last ? (error) => error || done() : undefined);
    }
    socket.uncork();
  }

  function sendFragments(rest: Uint8Array, binary: boolean, done: () => void, progress: () => void): void {
    const fin = rest.length <= FRAGMENT;
    ws.send(rest.subarray(0, FRAGMENT), { binary, fin }, (error) => {
      if (error) return;
      progress();
      if (fin) done();
      else sendFragments(rest.subarray(FRAGMENT), binary, done, progress);
    });
  }

  dial.signal.addEventListener('abort', () => {
    // The closing frame is a courtesy. A dead peer would never answer it, so nothing waits for that.
    if (ws.readyState === WebSocket.OPEN) ws.close(1000);
    if (!lingers) return ws.terminate();
    // `ws` has no public way to keep its wait for that answer from holding the process.
    (ws as { _closeTimer?: NodeJS.Timeout })._closeTimer?.unref?.();
    linger(socket);
  });
  ws.on('message', (data: Buffer) => dial.received(data));
  ws.on('close', (code, reason) => dial.closed(closeCause(code, reason.toString())));
  ws.on('error', (error: NodeJS.ErrnoException) =>
    dial.closed(
      error.code === 'WS_ERR_UNSUPPORTED_MESSAGE_LENGTH'
        ? new StompError('LIMIT_EXCEEDED', 'A WebSocket message is larger than `limits` allow', {
            cause: error,
          })
        : explain(error),
    ),
  );
  ws.once('open', () =>
    dial.opened({
      framed: true,
      peer: peerOf(socket),
      write: (pieces, done, progress) => send(pieces, 0, done, progress),
      pause: () => ws.pause(),
      resume: () => ws.resume(),
      linger() {
        lingers = true;
      },
    }),
  );
}
