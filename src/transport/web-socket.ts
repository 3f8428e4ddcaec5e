import { toBytes, toStrictText } from '../protocol/bytes.js';
import { describe, printable } from '../protocol/errors.js';
import { ignore } from '../support/guarded.js';
import { platform } from '../support/platform.js';
import type { Route } from './route.js';
import { textBursts } from './text-burst.js';
import type { Dial, WebSocketOptions } from './transport.js';

const OPEN = 1;
const NORMAL_CLOSURE = 1000;
/** A standard socket takes any amount, so writes wait while it holds more than this. */
const HIGH_WATER = 1024 * 1024;
const POLL_INTERVAL = 4;

export function closeCause(code: number, reason: string): Error | string {
  const remark = printable(`WebSocket close code ${code} ${reason}`);
  return code === NORMAL_CLOSURE ? remark : new Error(remark);
}

/** The close code in what `closeCause` made, or that `ws` would send for one of its errors. */
export function closeCodeOf(cause: unknown): number | undefined {
  if ((cause as { code?: unknown } | undefined)?.code === 'WS_ERR_INVALID_UTF8') return 1007;
  return Number(/^WebSocket close code (\d+)/.exec(describe(cause))?.[1]) || undefined;
}

/** Dials through the standard WebSocket interface: a browser's own, or the user's. */
export async function dialWebSocket(
  dial: Dial,
  options: Route['webSocket'],
  factory: NonNullable<WebSocketOptions['factory']>,
): Promise<void> {
  const socket = await factory(dial.url, [...options.protocols]);
  const on = <Event>(type: string, listener: (event: Event) => unknown): unknown =>
    socket.addEventListener
      ? socket.addEventListener(type, listener as (event: unknown) => void)
      : Object.assign(socket, { [`on${type}`]: listener });
  const { restoreNul = globalThis.navigator?.product === 'ReactNative' } = options;
  const deliver = (text: string): void => dial.received(toBytes(text));
  // Without channel messages a burst would wait for a timer, and a socket of the user's may be a test's mock.
  const texts =
    !options.factory && globalThis.MessageChannel ? textBursts(deliver) : { add: deliver, flush: ignore };
  const closed = (cause: Error | string): void => {
    texts.flush();
    dial.closed(cause);
  };
  // An error event has no detail in a browser. The close event that follows has the code.
  on('error', (event: { error?: Error }) => event?.error && closed(event.error));
  if (dial.signal.aborted) return socket.close();
  dial.signal.addEventListener('abort', () => socket.close());

  // SockJS has no binary messages, and no `binaryType`.
  const textOnly = !('binaryType' in socket);
  if (!textOnly) socket.binaryType = 'arraybuffer';

  const waitForRoom = (before: number, done: () => void, progress: () => void): void => {
    const buffered = socket.bufferedAmount ?? 0;
    if (buffered < before) progress();
    if (buffered < HIGH_WATER) done();
    else if (!dial.signal.aborted)
      platform.timers.setTimeout(() => waitForRoom(buffered, done, progress), POLL_INTERVAL);
  };
  const open = (): void =>
    dial.opened({
      framed: true,
      textOnly,
      write(pieces, done, progress) {
        if (socket.readyState !== OPEN) return;
        for (const piece of pieces) {
          const text = options.binary && !textOnly ? undefined : toStrictText(piece);
          // A socket that is not ours may read the bytes long after `send`, and the piece is reused.
          socket.send((text ?? piece.slice()) as never);
        }
        waitForRoom(0, done, progress);
      },
    });

  on('message', ({ data }: { data: string | ArrayBuffer }) => {
    // A frame that ends at its NUL is a sign of Spring's relay. The line feed keeps a restored NUL from being one.
    if (typeof data === 'string')
      return texts.add(restoreNul && !/^[\r\n]*$|\0/.test(data) ? `${data}\0\n` : data);
    texts.flush();
    dial.received(new Uint8Array(data));
  });
  on('close', (event?: Partial<CloseEvent>) => closed(closeCause(event?.code ?? 1006, event?.reason ?? '')));
  if (socket.readyState === OPEN) open();
  else on('open', open);
}
