import { fromCallback } from 'xstate';
import { causedBy, StompError } from '../protocol/errors.js';
import { guarded } from '../support/guarded.js';
import { platform } from '../support/platform.js';
import type { Sealed } from '../support/sealed.js';
import { Watchdog } from '../support/watchdog.js';
import {
  type Mailbox,
  reportEnd,
  type ToNetwork,
  type ToParser,
  type ToSender,
  type WriteHalf,
} from './messages.js';
import { senderHandle } from './sender-handle.js';
import type { Settings } from './settings.js';

export interface SenderInput {
  settings: Sealed<Settings>;
  parser: Mailbox<ToParser>;
}

/**
 * ActiveMQ does not tolerate a heart-beat that is late at all, so each one is sent after this fraction of the
 * agreed interval.
 */
const BEAT_EARLY = 2 / 3;

/** Writes batches to the transport, and queues a heart-beat when nothing has been written for a while. */
export const sender = fromCallback<ToSender, SenderInput>(({ input, self, receive, sendBack }) => {
  const settings = input.settings.open();
  const { timeouts, clock, log } = settings;
  const tell: (message: ToNetwork) => void = sendBack;
  const { api, mailbox: handle } = senderHandle(settings, self);
  let link: WriteHalf;
  let beatInterval = 0;
  let beatsAlways = false;
  let connected = false;
  let writing = false;
  let stopped = false;

  const idle = new Watchdog(clock, () => self.send({ type: 'beat' }));
  const blocked = new Watchdog(clock, () => {
    // The timer is left running between writes, which is cheaper than setting one for each.
    if (!writing) return;
    tell({
      type: 'ended',
      error: new StompError('TIMEOUT', `The server took no data for ${timeouts.send} ms (sendTimeout)`),
    });
  });
  const fail = (error: unknown): void =>
    reportEnd(tell, causedBy('CONNECTION_LOST', 'Cannot write to the connection', error));

  const write = guarded((pieces: Uint8Array[], bytes: number) => {
    if (stopped) return;
    writing = true;
    log.io?.({ bytes }, 'write');
    blocked.watch(timeouts.send);
    link.write(
      pieces,
      () => writing && !stopped && wrote(bytes),
      () => blocked.touch(),
    );
  }, fail);

  function wrote(bytes: number): void {
    writing = false;
    if (!beatsAlways) idle.watch(beatInterval);
    handle.send({ type: 'written', bytes });
  }

  receive(
    guarded((message) => {
      switch (message.type) {
        case 'write':
          if (connected) return write(message.batch.open(), message.bytes);
          // A transport may answer CONNECT synchronously. Write it outside this handler, or the `connected`
          // message would wait in Sender's mailbox while the listener already gets CONNECTED.
          return platform.soon(() => write(message.batch.open(), message.bytes));
        case 'open':
          link = message.writeHalf;
          input.parser.send({ type: 'opened', sender: api, framed: link.framed, pausable: message.pausable });
          return handle.send({ type: 'connect', framed: link.framed, textOnly: link.textOnly });
        case 'connected':
          connected = true;
          // Spring's relay does not pass every frame on to the broker: some go to the application. So behind
          // a relay, send heart-beats on schedule even while other frames are being written.
          beatsAlways = !!message.wire.relay;
          beatInterval =
            message.agreement.heartbeat.send * BEAT_EARLY || (message.wire.idleBeatInterval ?? 0);
          idle.watch(beatInterval);
          return handle.send(message);
        case 'beat':
          if (beatsAlways) idle.watch(beatInterval);
          handle.send(message);
          return (settings.heartbeatsTo?.send ?? tell)({ type: 'heartbeat', direction: 'out' });
        case 'close':
        case 'leave':
          beatInterval = 0;
          idle.stop();
          return handle.send(message);
      }
    }, fail),
  );

  return () => {
    stopped = true;
    idle.stop();
    blocked.stop();
    handle.send({ type: 'stopped' });
  };
});
