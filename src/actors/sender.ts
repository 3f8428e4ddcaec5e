import { fromCallback } from 'xstate';
import { toStrictText } from '../protocol/bytes.js';
import type { PreparedFrame } from '../protocol/encoder.js';
import { causedBy, StompError } from '../protocol/errors.js';
import { isSessionCommand, type OutgoingFrame } from '../protocol/frame.js';
import { LARGE } from '../protocol/gatherer.js';
import { HeadCache } from '../protocol/head-cache.js';
import { guarded } from '../support/guarded.js';
import { platform } from '../support/platform.js';
import { Queue } from '../support/queue.js';
import type { Sealed } from '../support/sealed.js';
import { Watchdog } from '../support/watchdog.js';
import type { Link } from '../transport/transport.js';
import {
  DISCONNECT_RECEIPT,
  type Established,
  type Mailbox,
  reportEnd,
  type Sender,
  type ToNetwork,
  type ToParser,
  type ToSender,
} from './messages.js';
import type { Settings } from './settings.js';
import { WriteBuffer } from './write-buffer.js';

export interface SenderCounters {
  framesSent: number;
  bytesSent: number;
  heartbeatsSent: number;
  /** Bytes that wait to be written. */
  bufferedBytes: number;
}

export interface SenderInput {
  settings: Sealed<Settings>;
  parser: Mailbox<ToParser>;
  counters: SenderCounters;
}

/** Past this many bytes, `write` asks its caller to wait. Fewer, larger writes cost less. */
const HIGH_WATER = 768 * 1024;

/** After this many frames it asks too, or a loop on a link that is never full would starve timers and reads. */
const LONGEST_RUN = 2048;

/** ActiveMQ allows no grace at all, so a heart-beat goes out after this part of the interval. */
const BEAT_EARLY = 2 / 3;

/** Gathers frames into few writes, and sends a heart-beat when there has been nothing to write. */
export const sender = fromCallback<ToSender, SenderInput>(({ input, self, receive, sendBack }) => {
  const { parser, counters } = input;
  const { options, connect, timeouts, buffers, clock, log, observe } = input.settings.open();
  const tell: (message: ToNetwork) => void = sendBack;
  const highWater = Math.min(HIGH_WATER, buffers.outbound);
  const buffer = new WriteBuffer();
  const drainWaiters = new Queue<{ after: number; notify: () => void }>();
  let link: Link;
  let heads: HeadCache;
  let textOnly = false;
  let beatInterval = 0;
  let run = 0;
  let accepting = false;
  let flush: 'none' | 'due' | 'writing' = 'none';
  let stopped = false;

  const idle = new Watchdog(clock, () => self.send({ type: 'beat' }));
  const blocked = new Watchdog(clock, () => {
    // The timer is left running between writes, which is cheaper than setting one for each.
    if (flush !== 'writing') return;
    tell({
      type: 'ended',
      error: new StompError('TIMEOUT', `The peer took no data for ${timeouts.send} ms`),
    });
  });
  const fail = (error: unknown): void => reportEnd(tell, causedBy('CONNECTION_LOST', 'Cannot write', error));

  /**
   * Checks and copies on the caller's stack, so that the caller gets the error and keeps its memory.
   * One message stands for all that is gathered until the next write.
   */
  const handle: Sender = {
    write(frames, writeOptions) {
      if (!accepting) return false;
      if (!Array.isArray(frames)) throw new StompError('INVALID_FRAME', 'write() takes a list of frames');
      const prepared = new Array<PreparedFrame>(frames.length);
      let lend = false;
      for (let index = 0; index < frames.length; index++) {
        const ready = prepare(frames[index]);
        prepared[index] = ready;
        lend ||= ready.body.length >= LARGE && writeOptions?.copy === false;
      }
      queue(prepared, lend);
      if (observe) for (const frame of frames) observe(frame, 'out');
      return !lend && run < LONGEST_RUN && counters.bufferedBytes < highWater;
    },
    drained: () =>
      new Promise((notify) => (stopped ? notify() : self.send({ type: 'notifyDrained', notify }))),
    beat: () => void (accepting && self.send({ type: 'beat' })),
    get bufferedBytes() {
      return counters.bufferedBytes;
    },
  };

  function prepare(frame: OutgoingFrame): PreparedFrame {
    const prepared = heads.prepare(frame);
    if (frame.command !== 'SEND') {
      if (isSessionCommand(frame.command)) return prepared;
      throw new StompError('INVALID_FRAME', `A connected client cannot send ${frame.command}`);
    }
    // Only sends are refused: an ACK is small, and dropping it would cost a duplicate.
    if (counters.bufferedBytes >= buffers.outbound) throw bufferFull();
    if (textOnly && typeof frame.body !== 'string' && toStrictText(prepared.body) === undefined) {
      throw new StompError('UNSUPPORTED', 'This connection carries only text, and the body is not UTF-8');
    }
    return prepared;
  }

  function queue(frames: readonly PreparedFrame[], lend = false): void {
    for (const frame of frames) buffer.addFrame(frame, lend);
    counters.framesSent += frames.length;
    if (run < LONGEST_RUN && run + frames.length >= LONGEST_RUN) platform.later(endRun);
    run += frames.length;
    scheduleFlush();
  }

  function endRun(): void {
    run = 0;
  }

  function scheduleFlush(): void {
    counters.bufferedBytes = buffer.bytes;
    if (flush !== 'none' || buffer.bytes === 0) return;
    flush = 'due';
    self.send({ type: 'write' });
  }

  /** Runs outside any message: a transport may answer at once, and Sender must be free to hear of it. */
  const writeNext = guarded(() => {
    if (stopped) return;
    flush = 'writing';
    const { pieces, bytes } = buffer.nextWrite();
    log.io?.({ bytes }, 'write');
    blocked.watch(timeouts.send);
    link.write(
      pieces,
      () => stopped || wrote(bytes),
      () => blocked.touch(),
    );
  }, fail);

  function wrote(bytes: number): void {
    buffer.markWritten(bytes);
    counters.bytesSent = buffer.written;
    flush = 'none';
    idle.watch(beatInterval);
    notifyDrained();
    scheduleFlush();
  }

  function notifyDrained(): void {
    const due: (() => void)[] = [];
    while (drainWaiters.length > 0 && (stopped || (drainWaiters.peek()?.after as number) <= buffer.written)) {
      due.push(drainWaiters.shift()?.notify as () => void);
    }
    // A socket with room finishes writes at once. Waking writers later lets timers and reads in.
    if (due.length === 0) return;
    platform.later(() => {
      for (const notify of due) notify();
    });
  }

  function establish({ agreement: { version, heartbeat }, dialect }: Established): void {
    heads = new HeadCache({ version, escapes: dialect.wire.readsEscapes?.(version), crlf: options.crlf });
    textOnly = link.textOnly === true || (buffer.framed && dialect.wire.webSocketTextOnly === true);
    buffer.splitBytes = options.webSocket?.splitBytes ?? dialect.wire.webSocketMessageBytes ?? 0;
    beatInterval = heartbeat.send * BEAT_EARLY || (dialect.wire.idleBeatInterval ?? 0);
    idle.watch(beatInterval);
    accepting = true;
  }

  receive(
    guarded((message) => {
      switch (message.type) {
        case 'write':
          return platform.soon(writeNext);
        case 'open':
          link = message.link;
          buffer.framed = link.framed === true;
          buffer.splitBytes = options.webSocket?.splitBytes ?? 0;
          parser.send({ type: 'opened', sender: handle, framed: buffer.framed, pausable: !!link.pause });
          observe?.(connect.masked, 'out');
          return queue([connect.prepared]);
        case 'connected':
          return establish(message);
        case 'notifyDrained':
          drainWaiters.push({ after: buffer.written + buffer.bytes, notify: message.notify });
          return notifyDrained();
        case 'beat':
          buffer.addHeartbeat();
          counters.heartbeatsSent++;
          scheduleFlush();
          return tell({ type: 'heartbeat', direction: 'out' });
        case 'disconnect':
          handle.write([{ command: 'DISCONNECT', headers: { receipt: DISCONNECT_RECEIPT } }]);
          accepting = false;
          beatInterval = 0;
          return idle.stop();
      }
    }, fail),
  );

  return () => {
    stopped = true;
    accepting = false;
    counters.bufferedBytes = 0;
    idle.stop();
    blocked.stop();
    notifyDrained();
  };
});

export function bufferFull(): StompError {
  return new StompError(
    'BUFFER_FULL',
    'Too much is waiting to be sent (buffers.outbound): await some of it first',
  );
}
