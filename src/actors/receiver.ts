import { fromCallback } from 'xstate';
import { StompError } from '../protocol/errors.js';
import { guarded } from '../support/guarded.js';
import { Sealed } from '../support/sealed.js';
import { Watchdog } from '../support/watchdog.js';
import type { Link } from '../transport/transport.js';
import type { Mailbox, ToNetwork, ToParser, ToReceiver } from './messages.js';
import type { Settings } from './settings.js';

export interface ReceiverCounters {
  bytesReceived: number;
}

export interface ReceiverInput {
  settings: Sealed<Settings>;
  parser: Mailbox<ToParser>;
  counters: ReceiverCounters;
}

/** Owns the socket: dials it, passes its chunks to Parser, pauses it and notices its silence. */
export const receiver = fromCallback<ToReceiver, ReceiverInput>(({ input, receive, sendBack }) => {
  const { parser, counters } = input;
  const { transport, endpoint, clock, log } = input.settings.open();
  const tell: (message: ToNetwork) => void = sendBack;
  const hangUp = new AbortController();
  let link: Link | undefined;
  let over = false;
  let paused = false;
  let timeout = 0;

  const silence = new Watchdog(clock, () =>
    tell({ type: 'ended', error: new StompError('TIMEOUT', `No heart-beat or data for ${timeout} ms`) }),
  );

  function closed(cause?: unknown): void {
    if (over) return;
    over = true;
    parser.send({ type: 'eof', cause });
  }

  // The dial waits for the machine to have started, since a transport may answer at once.
  queueMicrotask(
    guarded(() => {
      if (over) return;
      return transport({
        url: endpoint.url,
        signal: hangUp.signal,
        opened(opened) {
          if (over || link) return;
          link = opened;
          tell({ type: 'opened', link });
        },
        received(chunk, more) {
          if (over) return;
          counters.bytesReceived += chunk.length;
          silence.touch();
          log.io?.({ bytes: chunk.length }, 'read');
          // As the listener of an emitter, this may get a second argument that means something else.
          const giveBack = typeof more === 'function' ? guarded(more) : undefined;
          parser.send({ type: 'chunk', chunk: new Sealed(chunk), giveBack });
        },
        closed,
      });
    }, closed),
  );

  receive(
    guarded((message) => {
      if (message.type === 'expectLife') timeout = message.within;
      else paused = message.type === 'pause';
      // Our own pause is not the broker's silence.
      silence.watch(paused ? 0 : timeout);
      if (message.type === 'expectLife') return;
      log.io?.({}, message.type);
      link?.[message.type]?.();
    }, closed),
  );

  return () => {
    over = true;
    silence.stop();
    hangUp.abort();
  };
});
