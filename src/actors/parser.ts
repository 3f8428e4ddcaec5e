import { fromCallback } from 'xstate';
import {
  DEFAULT_RELAY,
  detectWire,
  explainRefusal,
  relayedWire,
  showsRelay,
  type Wire,
} from '../brokers/wire.js';
import { EMPTY, NUL } from '../protocol/bytes.js';
import { FrameDecoder, namedVersion } from '../protocol/decoder.js';
import { causedBy, describe, printable, StompError } from '../protocol/errors.js';
import type { Frame } from '../protocol/frame.js';
import { negotiate } from '../protocol/handshake.js';
import type { OpenFrame } from '../protocol/head-reader.js';
import { brokerError, brokerText, redactFrame } from '../protocol/redaction.js';
import { microtask } from '../support/globals.js';
import { platform } from '../support/platform.js';
import type { Sealed } from '../support/sealed.js';
import { Watchdog } from '../support/watchdog.js';
import { closeCodeOf } from '../transport/web-socket.js';
import { ListenerQueue } from './listener-queue.js';
import { DISCONNECT_RECEIPT, type Outcome, reportEnd, type ToNetwork, type ToParser } from './messages.js';
import type { Settings } from './settings.js';

export interface ParserInput {
  settings: Sealed<Settings>;
}

/**
 * Roughly how much memory a decoded frame takes in addition to its bytes. It counts towards
 * `buffers.inbound`, so that a flood of tiny frames cannot fill the heap.
 */
export const FRAME_OVERHEAD = 256;

/**
 * A broker does not close the connection after every ERROR frame. An ERROR counts as the reason for a close
 * only if the close follows within this many milliseconds.
 */
const FATAL_WITHIN = 2000;

const CLOSE_HINTS: Partial<Record<number, string>> = {
  1009: 'a message was too large: set webSocket.splitBytes',
};

const HANDSHAKE_HINT =
  'the server is down, or refused the handshake: check the path, the origin and the login. For a SockJS endpoint, add /websocket';

/**
 * Decodes received chunks into batches of frames for the listener. Also tells Network about what affects the
 * connection: CONNECTED, heart-beats, the receipt for DISCONNECT, failures, and when to pause reading.
 */
export const parser = fromCallback<ToParser, ParserInput>(({ input, receive, sendBack }) => {
  const settings = input.settings.open();
  const { limits, timeouts, buffers, log, redact, observe, owner } = settings;
  const tell: (message: ToNetwork) => void = sendBack;
  let link: Extract<ToParser, { type: 'opened' }> | undefined;
  let wire: Wire | undefined;
  let sawFirstFrame = false;
  let endsAtNul = false;
  /**
   * The last ERROR, unless a frame other than RECEIPT has followed it. This is a copy, because the listener
   * gets the original frame and may change it.
   */
  let lastError: { frame: Frame; at: number } | undefined;
  let unbatchedBytes = 0;
  let paused = false;
  let over = false;
  let outcome: Outcome | undefined;

  const decoder = new FrameDecoder({
    limits,
    copy: false,
    rulesAfter(connected) {
      const version = namedVersion(connected);
      const framed = link?.framed === true;
      wire = settings.wire ?? detectWire(connected, framed);
      const relay = settings.relay ?? (framed && showsRelay(wire, connected, endsAtNul) && DEFAULT_RELAY);
      if (relay && wire.name !== 'spring') wire = relayedWire(wire, relay);
      return { version, escapes: wire.writesEscapes?.(version) };
    },
  });
  const stall = new Watchdog(settings.clock, () =>
    tell({
      type: 'ended',
      error: new StompError(
        'TIMEOUT',
        `The rest of a half-received frame did not arrive within ${timeouts.frame} ms (frameTimeout)`,
      ),
    }),
  );
  const listener = new ListenerQueue(settings.listener, settings.report, () => {
    if (paused && !over && listener.bytes <= buffers.inbound / 2) setPaused(false);
  });

  function watchForStall(): void {
    stall.watch(decoder.midFrame && !paused && !over ? timeouts.frame : 0);
  }

  function setPaused(value: boolean): void {
    paused = value;
    watchForStall();
    tell({ type: value ? 'pause' : 'resume' });
  }

  function fail(error: StompError, orderly?: boolean): void {
    if (over) return;
    over = true;
    reportEnd(tell, error, orderly);
  }

  function parse({ chunk: sealed, returnTo }: Extract<ToParser, { type: 'chunk' }>): void {
    const chunk = sealed.open();
    endsAtNul = chunk[chunk.length - 1] === NUL;
    const { frames, heartbeats, error } = decoder.decode(chunk);
    unbatchedBytes = frames.length > 0 || decoder.midFrame ? unbatchedBytes + chunk.length : 0;
    if (returnTo && decoder.copying && frames.every(({ body }) => body.buffer !== chunk.buffer))
      returnTo.send({ type: 'chunkReturned', chunk: sealed });
    owner.send({ type: 'received', frames: frames.length, heartbeats, bytes: chunk.length });
    if (heartbeats > 0) (settings.heartbeatsTo?.send ?? tell)({ type: 'heartbeat', direction: 'in' });
    // Transferring one body to a worker must not detach memory that others share. Skip this if no frame has a
    // body, because reading `buffer` of a small chunk makes V8 allocate an ArrayBuffer.
    if (frames.some(({ body }) => body !== EMPTY)) {
      const shared = frames.length > 1 || decoder.midFrame || chunk.length < chunk.buffer.byteLength;
      if (shared && !platform.preventTransfer(chunk.buffer)) copyBodiesOut(frames, chunk);
    }
    if (frames.length > 0) deliver(sawFirstFrame ? frames : checkHandshake(frames));
    // The decoder's error quotes some of the unreadable input. That could be an echo of CONNECT, so mask the
    // credentials.
    if (error) fail(new StompError(error.code, redact(error.message)));
    watchForStall();
  }

  /**
   * Checks that the first frame is an acceptable CONNECTED, and fails the connection if it is not. Returns
   * the frames that the listener may see.
   */
  function checkHandshake(frames: Frame[]): Frame[] {
    const first = frames[0] as Frame;
    sawFirstFrame = true;
    try {
      const agreement = negotiate(settings.handshake, first, redact);
      tell({ type: 'connected', agreement, wire: wire as Wire });
      return frames;
    } catch (thrown) {
      const error = thrown as StompError;
      const hint = explainRefusal(error.message);
      fail(hint ? new StompError(error.code, `${error.message} (${hint})`, { frame: error.frame }) : error);
      return first.command === 'ERROR' ? [redactFrame(first, redact)] : [];
    }
  }

  function deliver(frames: Frame[]): void {
    if (frames.length === 0 || !link) return;
    let confirmed = false;
    for (const frame of frames) {
      observe?.(frame, 'in');
      if (frame.command === 'RECEIPT') confirmed ||= frame.headers['receipt-id'] === DISCONNECT_RECEIPT;
      else
        lastError =
          frame.command === 'ERROR'
            ? { frame: redactFrame(frame, redact), at: settings.clock.now() }
            : undefined;
    }
    const overfull = listener.bytes > buffers.inbound;
    listener.push({
      type: 'frames',
      frames,
      sender: link.sender,
      bytes: unbatchedBytes + frames.length * FRAME_OVERHEAD,
    });
    unbatchedBytes = 0;
    if (confirmed) microtask(() => tell({ type: 'disconnectConfirmed' }));
    if (link.pausable) {
      if (!paused && listener.bytes > buffers.inbound) setPaused(true);
    } else if (overfull) {
      const problem =
        'Messages come faster than they are handled, and this socket cannot pause (buffers.inbound)';
      fail(new StompError('BUFFER_FULL', problem));
    }
  }

  function explainEof(cause: unknown): StompError {
    if (cause instanceof StompError) return cause;
    if (lastError)
      return brokerError('BROKER_ERROR', 'The broker closed the connection', lastError.frame, redact);
    const server = settings.endpoint.name;
    const [code, what] = sawFirstFrame
      ? ([
          'CONNECTION_LOST',
          `The connection to ${server} closed${decoder.midFrame ? ' in the middle of a frame' : ''}`,
        ] as const)
      : (['CONNECT_FAILED', link ? `${server} closed before CONNECTED` : `Cannot reach ${server}`] as const);
    const text = describe(cause);
    const closeCode = closeCodeOf(cause);
    const noHandshake = !link && (closeCode === 1006 || /Unexpected server response/.test(text));
    const hint = noHandshake
      ? HANDSHAKE_HINT
      : closeCode && (wire?.explainClose?.(closeCode) ?? CLOSE_HINTS[closeCode]);
    const safe = redact(text) === text ? cause : printable(redact(text));
    const { message } = causedBy(code, what, safe);
    return new StompError(code, hint ? `${message} (${hint})` : message, { cause: safe, closeCode });
  }

  function announce({ reason, error }: Outcome): void {
    log[error ? 'warn' : 'info']?.({ reason, err: error }, 'disconnected');
    listener.push(error ? { type: 'disconnect', reason, error } : { type: 'disconnect', reason });
  }

  receive((message) => {
    if (message.type === 'finish') outcome = message.outcome;
    else if (message.type === 'opened') link = message;
    else if (message.type === 'eof') {
      if (lastError && settings.clock.now() - lastError.at > FATAL_WITHIN) lastError = undefined;
      // Spring's relay answers DISCONNECT with an ERROR saying that the broker closed the connection, and
      // then closes the WebSocket with code 1002. The close may arrive without that ERROR before it, so
      // either one counts as an orderly close.
      const orderly = lastError
        ? wire?.outage?.test(brokerText(lastError.frame))
        : (wire?.relay && closeCodeOf(message.cause) === 1002) ||
          (typeof (message.cause ?? '') === 'string' && !decoder.midFrame);
      fail(explainEof(message.cause), orderly);
    } else if (!over) {
      try {
        parse(message);
      } catch (error) {
        fail(causedBy('PARSE_ERROR', 'Cannot read the data from the server', error));
      }
    }
  });

  // This cleanup runs however the connection ends, even if the actor is stopped from outside, so the listener
  // gets `disconnect` exactly once.
  return () => {
    over = true;
    stall.stop();
    if (outcome) return announce(outcome);
    // The Network was stopped from outside, and xstate stops Sender after Parser. Wait for that, so that
    // Sender is already closed when the listener gets `disconnect`.
    microtask(() =>
      announce({ reason: 'closed', error: new StompError('CLOSED', 'The Network actor was stopped') }),
    );
  };
});

/**
 * Gives each body its own memory. Otherwise, transferring one body to a worker would detach the shared buffer
 * and empty every other body from the same chunk.
 */
function copyBodiesOut(frames: OpenFrame[], chunk: Uint8Array): void {
  for (const frame of frames) if (frame.body.buffer === chunk.buffer) frame.body = frame.body.slice();
}
