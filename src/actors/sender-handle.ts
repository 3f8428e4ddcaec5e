import { bodyBytes } from '../protocol/body.js';
import { LF, toStrictText } from '../protocol/bytes.js';
import { lineRules } from '../protocol/encoder.js';
import { StompError } from '../protocol/errors.js';
import { COMMANDS, isSessionCommand, type OutgoingFrame } from '../protocol/frame.js';
import type { LineRules } from '../protocol/head-writer.js';
import { ignore } from '../support/guarded.js';
import { platform } from '../support/platform.js';
import { Queue } from '../support/queue.js';
import { Sealed } from '../support/sealed.js';
import {
  DISCONNECT_RECEIPT,
  type Established,
  type Mailbox,
  type MissedHeartbeats,
  type Sender,
  type ToHandle,
  type ToSender,
} from './messages.js';
import type { Settings } from './settings.js';
import { WriteBuffer } from './write-buffer.js';

/**
 * When this many bytes are buffered, `write` returns `false` to make its caller wait. The limit is high
 * because a few large writes cost less than many small ones.
 */
const HIGH_WATER = 768 * 1024;

/**
 * `write` also returns `false` after this many frames without a yield to the event loop. Otherwise a send
 * loop on a connection that never fills up would starve timers and reads.
 */
const YIELD_AFTER_FRAMES = 2048;

const HEARTBEAT = Uint8Array.of(LF);

/**
 * Creates the `sender` object that a listener gets. It validates and encodes frames synchronously, so a bad
 * frame throws at the call, and the caller may reuse its own memory afterwards (except with `copy: false`).
 * Only this handle changes the write buffer. It passes the contents to the Sender actor one batch at a time.
 */
export function senderHandle(
  settings: Settings,
  sender: Mailbox<ToSender>,
): { api: Sender; mailbox: Mailbox<ToHandle> } {
  const { connect, buffers, observe, owner, clock } = settings;
  const highWater = Math.min(HIGH_WATER, buffers.outbound);
  const buffer = new WriteBuffer();
  const waiters = new Queue<{ after: number; wake(flushed: boolean): void }>();
  let rules: LineRules;
  let textOnly = false;
  let framesSinceYield = 0;
  let state: 'connecting' | 'open' | 'closing' | 'stopped' = 'connecting';
  /** Whether a batch is scheduled to go to the Sender actor, or is being written by it. */
  let batchUnderWay = false;
  let beatInterval = 0;
  let silentSince = 0;
  let missed: MissedHeartbeats | undefined;

  const api: Sender = {
    write(frames, options) {
      if (state !== 'open') return false;
      if (!Array.isArray(frames)) throw new StompError('INVALID_FRAME', 'write() takes a list of frames');
      for (const frame of frames) check(frame);
      const lent = buffer.addFrames(frames, rules, options?.copy === false);
      added(frames.length);
      if (observe) for (const frame of frames) observe(frame, 'out');
      return !lent && framesSinceYield < YIELD_AFTER_FRAMES && buffer.bytes < highWater;
    },
    drained: () => api.flushed().then(ignore),
    flushed: () =>
      new Promise((wake) => {
        if (state === 'stopped') return wake(buffer.bytes === 0);
        waiters.push({ after: buffer.written + buffer.bytes, wake });
        wakeWaiters();
      }),
    beat: () => void (state === 'open' && sender.send({ type: 'beat' })),
    nudge() {
      if (state !== 'open' || buffer.bytes > 0) return;
      buffer.addBytes(HEARTBEAT);
      added(0);
    },
    missedHeartbeats() {
      if (batchUnderWay || !beatInterval) return missed;
      const now = clock.now();
      if (now - silentSince <= beatInterval) return missed;
      missed = { length: now - silentSince, endedAt: now };
      silentSince = now;
      return missed;
    },
    get bufferedBytes() {
      return state === 'stopped' ? 0 : buffer.bytes;
    },
  };

  /** Throws if this connection cannot send the frame. The encoder checks that the frame is well formed. */
  function check(frame: OutgoingFrame): void {
    const command = frame?.command;
    if (command !== 'SEND') {
      if (isSessionCommand(command) || !COMMANDS.includes(command)) return;
      throw new StompError('INVALID_FRAME', `A connected client cannot send ${command}`);
    }
    // A full buffer refuses only SEND frames. An ACK is small, and without it the broker would deliver the
    // message again.
    if (buffer.bytes >= buffers.outbound) throw bufferFull();
    if (textOnly && typeof frame.body !== 'string' && toStrictText(bodyBytes(frame.body)) === undefined) {
      throw new StompError('UNSUPPORTED', 'This connection carries only text, and the body is not UTF-8');
    }
  }

  function count(frames: number, heartbeats: number, bytes: number): void {
    owner.send({
      type: 'sent',
      frames,
      heartbeats,
      bytes,
      bufferedBytes: state === 'stopped' ? 0 : buffer.bytes,
    });
  }

  function added(frames: number, heartbeats = 0): void {
    count(frames, heartbeats, 0);
    if (framesSinceYield < YIELD_AFTER_FRAMES && framesSinceYield + frames >= YIELD_AFTER_FRAMES)
      platform.later(resetFrameCount);
    framesSinceYield += frames;
    scheduleBatch();
  }

  function resetFrameCount(): void {
    framesSinceYield = 0;
  }

  function scheduleBatch(): void {
    if (batchUnderWay || buffer.bytes === 0) return;
    api.missedHeartbeats();
    batchUnderWay = true;
    platform.soon(sendBatch);
  }

  function sendBatch(): void {
    if (state === 'stopped') return;
    const { pieces, bytes } = buffer.nextWrite();
    sender.send({ type: 'write', batch: new Sealed(pieces), bytes });
  }

  function wakeWaiters(): void {
    const due: (() => void)[] = [];
    for (let next = waiters.peek(); next; next = waiters.peek()) {
      const flushed = next.after <= buffer.written;
      if (!flushed && state !== 'stopped') break;
      due.push(next.wake.bind(undefined, flushed));
      waiters.shift();
    }
    // A socket with room completes writes immediately. Wake the writers only after pending I/O, so that a
    // send loop does not starve timers and reads.
    if (due.length === 0) return;
    platform.later(() => {
      for (const wake of due) wake();
    });
  }

  function establish({ agreement: { version, heartbeat }, wire }: Established): void {
    rules = lineRules({ version, escapes: wire.readsEscapes?.(version), crlf: settings.crlf });
    textOnly ||= buffer.framed && wire.webSocketTextOnly === true;
    buffer.splitBytes = settings.splitBytes ?? wire.webSocketMessageBytes ?? 0;
    beatInterval = heartbeat.send;
    silentSince = clock.now();
    state = 'open';
  }

  function receive(message: ToHandle): void {
    switch (message.type) {
      case 'written':
        buffer.markWritten(message.bytes);
        count(0, 0, message.bytes);
        batchUnderWay = false;
        if (beatInterval) silentSince = clock.now();
        wakeWaiters();
        scheduleBatch();
        break;
      case 'connect':
        textOnly = message.textOnly;
        buffer.framed = message.framed;
        buffer.splitBytes = settings.splitBytes ?? 0;
        observe?.(connect.masked, 'out');
        buffer.addBytes(connect.bytes);
        added(1);
        break;
      case 'connected':
        establish(message);
        break;
      case 'beat':
        buffer.addBytes(HEARTBEAT);
        added(0, 1);
        break;
      case 'close':
      case 'leave': {
        const receipt = message.type === 'close' ? DISCONNECT_RECEIPT : undefined;
        api.write([{ command: 'DISCONNECT', headers: { receipt } }]);
        state = 'closing';
        break;
      }
      case 'stopped':
        state = 'stopped';
        count(0, 0, 0);
        wakeWaiters();
    }
  }

  return { api, mailbox: { send: receive } };
}

export function bufferFull(): StompError {
  return new StompError(
    'BUFFER_FULL',
    'Too much is waiting to be sent (buffers.outbound): await earlier sends first',
  );
}
