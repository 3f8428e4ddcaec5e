import { CONNECTION_RULES } from '../actors/options.js';
import { bodyBytes } from '../protocol/body.js';
import { type Body, type Frame, VERSIONS, type Version } from '../protocol/frame.js';
import type { Heartbeat } from '../protocol/handshake.js';
import { checkOptions } from '../protocol/invalid-option.js';
import { type Clock, fullClock } from '../support/clock.js';
import { asyncDispose } from '../support/globals.js';
import { callback, flag, object, type Rules, whole, withDefaults, word } from '../support/option-rules.js';
import type { TlsOptions, Transport } from '../transport/transport.js';
import { Destinations } from './destinations.js';
import { listenTcp, listenWebSocket, memoryTransport } from './listeners.js';
import { BrokerSession, type Host, type Pipe } from './session.js';

/** The options of {@link startBroker}. */
export interface BrokerOptions {
  /** Default `127.0.0.1`. */
  host?: string;
  /** Default: any free port. */
  port?: number;
  /** Default: any free port. */
  webSocketPort?: number;
  /** Options for Node's `tls.createServer`. The TCP port then speaks TLS, and there is a `secureWebSocketUrl`. */
  tls?: TlsOptions;
  /** Passcodes by login. Default: anyone may connect. */
  users?: Readonly<Record<string, string>>;
  /** Default: all three. */
  versions?: readonly Version[];
  /** The shortest intervals that it agrees to. Default 100 each way. */
  heartbeat?: Partial<Heartbeat>;
  /** Sees each frame first. A string that it returns refuses the frame with those words. */
  refuse?(frame: Frame): string | undefined;
  /** Whether to keep `received`. Default `true`. */
  record?: boolean;
  /** Replaces real time, for heart-beats, `ttl` and `delay`. */
  clock?: Clock;
}

/** A STOMP broker inside this process. It keeps everything in memory, and is not for production. */
export interface Broker extends AsyncDisposable {
  /** Its `stomp://` or `stomps://` URL. */
  readonly url: string;
  /** Its `ws://` URL. */
  readonly webSocketUrl: string;
  /** A `wss://` URL on any free port, if the `tls` option was given. */
  readonly secureWebSocketUrl?: string;
  /** A way in without sockets, for the `transport` option. */
  readonly transport: Transport;
  /** Every frame that clients sent, in order. */
  readonly received: readonly Frame[];
  /** How many clients are connected. */
  readonly connections: number;
  /** The messages of a queue that wait or are unacknowledged. */
  depth(queue: string): number;
  /** Resolves with the first frame, received already or later, that passes the test. */
  waitFor(test: (frame: Frame) => boolean): Promise<Frame>;
  /** Cuts every connection. Unacknowledged messages go back to their queues. */
  dropConnections(): void;
  /** Makes present and new connections deaf and mute. The function that it returns spares later ones. */
  goSilent(): () => void;
  /** Writes bytes that are not STOMP, or the given ones, to every connection. */
  sendGarbage(bytes?: Body): void;
  /** Keeps receipts back until the function that it returns is called. */
  holdReceipts(): () => void;
  /** Cuts every connection, and stops listening. */
  close(): Promise<void>;
}

const BROKER_RULES: Rules<BrokerOptions> = {
  host: word,
  port: whole(0, 65_535),
  webSocketPort: whole(0, 65_535),
  tls: object,
  users: object,
  versions: CONNECTION_RULES.versions,
  heartbeat: CONNECTION_RULES.heartbeat,
  refuse: callback,
  record: flag,
  clock: CONNECTION_RULES.clock,
};

/** Starts an embedded broker on TCP and WebSocket. */
export async function startBroker(options: BrokerOptions = {}): Promise<Broker> {
  checkOptions(options, BROKER_RULES);
  const { host: address = '127.0.0.1', users, record = true } = options;
  const clock = fullClock(options.clock);
  const sessions = new Set<BrokerSession>();
  const timers = new Set<unknown>();
  const received: Frame[] = [];
  const watchers = new Set<(frame: Frame) => void>();
  let heldReceipts: (() => void)[] | undefined;
  let silent = false;
  let closed = false;
  let lastId = 0;

  const host: Host = {
    clock,
    now: clock.now,
    versions: options.versions ?? VERSIONS,
    heartbeat: withDefaults({ send: 100, receive: 100 }, options.heartbeat),
    destinations: new Destinations(clock.now),
    nextId: () => `${++lastId}`,
    schedule(action, delay) {
      const timer = clock.setTimeout(() => timers.delete(timer) && action(), delay);
      timers.add(timer);
    },
    admit({ headers: { login = '', passcode, 'client-id': id } }) {
      if (users && !(Object.hasOwn(users, login) && users[login] === passcode))
        throw new Error('Wrong login or passcode');
      if (id && [...sessions].some(({ clientId }) => clientId === id))
        throw new Error('That client-id is in use');
    },
    inspect(frame) {
      if (record) received.push(frame);
      for (const watcher of watchers) watcher(frame);
      const words = options.refuse?.(frame);
      // A JavaScript caller may write `command === 'SEND' && 'denied'`.
      if (words || words === '') throw new Error(words);
    },
    sendReceipt: (send) => (heldReceipts ? void heldReceipts.push(send) : send()),
    closed: (session) => sessions.delete(session),
  };

  function accept(pipe: Pipe): BrokerSession {
    if (closed) throw new Error('The broker is closed');
    const session = new BrokerSession(host, pipe);
    session.silent = silent;
    sessions.add(session);
    return session;
  }

  const tcp = await listenTcp(accept, address, options.port ?? 0, options.tls as object | undefined);
  const webSocket = await listenWebSocket(accept, address, options.webSocketPort ?? 0).catch(
    async (error) => {
      await tcp.close();
      throw error;
    },
  );
  const secure = options.tls && (await listenWebSocket(accept, address, 0, options.tls as object));
  const urlHost = address.includes(':') ? `[${address}]` : address;

  const broker: Broker = {
    url: `${options.tls ? 'stomps' : 'stomp'}://${urlHost}:${tcp.port}`,
    webSocketUrl: `ws://${urlHost}:${webSocket.port}`,
    secureWebSocketUrl: secure && `wss://${urlHost}:${secure.port}`,
    transport: memoryTransport(accept),
    received,
    get connections() {
      return sessions.size;
    },
    depth: (queue) => host.destinations.queue(queue).depth,
    async waitFor(test) {
      return (
        received.find(test) ??
        new Promise((resolve) => {
          const watcher = (frame: Frame): unknown =>
            test(frame) && watchers.delete(watcher) && resolve(frame);
          watchers.add(watcher);
        })
      );
    },
    dropConnections() {
      // All go mute first, or one's unacknowledged messages would pass to the next.
      for (const session of sessions) session.silent = true;
      for (const session of sessions) session.drop();
    },
    goSilent() {
      silent = true;
      for (const session of sessions) session.silent = true;
      return () => {
        silent = false;
      };
    },
    sendGarbage(bytes = 'this is not STOMP\n\n\0') {
      for (const session of sessions) session.pipe.write(bodyBytes(bytes));
    },
    holdReceipts() {
      heldReceipts ??= [];
      return () => {
        const held = heldReceipts ?? [];
        heldReceipts = undefined;
        for (const send of held) send();
      };
    },
    async close() {
      const stopped = Promise.all([tcp.close(), webSocket.close(), secure?.close()]);
      closed = true;
      broker.dropConnections();
      for (const timer of timers) clock.clearTimeout(timer);
      await stopped;
    },
    [asyncDispose]: () => broker.close(),
  };
  return broker;
}
