import { fromCallback } from 'xstate';
import { StompError } from '../protocol/errors.js';
import { microtask } from '../support/globals.js';
import { guarded } from '../support/guarded.js';
import { Sealed } from '../support/sealed.js';
import { Watchdog } from '../support/watchdog.js';
import type { Link } from '../transport/transport.js';
import type { Mailbox, ToNetwork, ToParser, ToReceiver, WriteHalf } from './messages.js';
import type { Settings } from './settings.js';

export interface ReceiverInput {
  settings: Sealed<Settings>;
  parser: Mailbox<ToParser>;
}

/**
 * Owns the socket. It opens the connection, passes received chunks to Parser, pauses and resumes reading, and
 * reports a timeout if the server is silent for too long.
 */
export const receiver = fromCallback<ToReceiver, ReceiverInput>(({ input, self, receive, sendBack }) => {
  const { parser } = input;
  const { transport, endpoint, clock, log } = input.settings.open();
  const tell: (message: ToNetwork) => void = sendBack;
  const hangUp = new AbortController();
  let readHalf: Pick<Link, 'pause' | 'resume' | 'linger'> | undefined;
  /** For each chunk that the transport wants back, the callback that lets it reuse the memory. */
  const loans = new WeakMap<Sealed<Uint8Array>, () => void>();
  let over = false;
  let paused = false;
  let timeout = 0;

  const silence = new Watchdog(clock, () =>
    tell({
      type: 'ended',
      error: new StompError('TIMEOUT', `No heart-beat or data from the server for ${timeout} ms`),
    }),
  );

  function closed(cause?: unknown): void {
    if (over) return;
    over = true;
    parser.send({ type: 'eof', cause });
  }

  function opened(link: Link): void {
    if (over || readHalf) return;
    readHalf = { pause: link.pause?.bind(link), resume: link.resume?.bind(link), linger: link.linger };
    const writeHalf: WriteHalf = {
      write: (pieces, done, progress) => link.write(pieces, done, progress),
      framed: link.framed === true,
      textOnly: link.textOnly === true,
    };
    tell({ type: 'opened', writeHalf, pausable: !!link.pause, peer: link.peer ?? {} });
  }

  // Connect in a microtask, after the Network machine has started, because a transport may call `opened`
  // synchronously.
  microtask(
    guarded(() => {
      if (over) return;
      return transport({
        url: endpoint.url,
        signal: hangUp.signal,
        opened,
        received(bytes, more) {
          if (over) return;
          silence.touch();
          log.io?.({ bytes: bytes.length }, 'read');
          const chunk = new Sealed(bytes);
          // A transport may register `received` directly as an event listener. The second argument can then
          // be something other than the `giveBack` callback, so check its type.
          const lent = typeof more === 'function';
          if (lent) loans.set(chunk, guarded(more));
          parser.send({ type: 'chunk', chunk, returnTo: lent ? self : undefined });
        },
        closed,
      });
    }, closed),
  );

  receive(
    guarded((message) => {
      if (message.type === 'chunkReturned') return loans.get(message.chunk)?.();
      if (message.type === 'leave') return readHalf?.linger?.();
      if (message.type === 'expectLife') timeout = message.within;
      else paused = message.type === 'pause';
      // Nothing arrives while we have paused reading, so do not time out the broker's heart-beats then.
      silence.watch(paused ? 0 : timeout);
      if (message.type === 'expectLife') return;
      log.io?.({}, message.type);
      readHalf?.[message.type]?.();
    }, closed),
  );

  return () => {
    over = true;
    silence.stop();
    hangUp.abort();
  };
});
