import type { Endpoint } from './endpoint.js';
import type { Clock, Dial, SocketOptions, TlsOptions, WebSocketOptions } from './transport.js';

/** The part of a pino logger that is used. */
export interface Logger {
  debug(fields: object, message: string): void;
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
  isLevelEnabled?(level: string): boolean;
  child?(bindings: object, options: { level: string }): Logger;
}

/** What a built-in transport needs to reach a server. */
export interface Route {
  readonly endpoint: Endpoint;
  readonly tls?: TlsOptions;
  readonly socket?: SocketOptions;
  readonly webSocket: WebSocketOptions & { protocols: readonly string[] };
  readonly maxFrameBytes: number;
}

/** All that differs between Node and a browser. The build swaps the module that provides it. */
export interface Platform {
  /** Whether there are sockets beneath: TCP, TLS options and handshake headers. */
  readonly hasSockets: boolean;
  dial(dial: Dial, route: Route): void | Promise<void>;
  readonly timers: Pick<Clock, 'setTimeout' | 'clearTimeout'>;
  /** Runs once the code that is running now has finished, before any I/O. */
  soon(callback: () => void): void;
  /** Runs once pending I/O has had its turn. */
  later(callback: () => void): void;
  /** The debug categories that the environment asks for. */
  debugCategories(): string | undefined;
  debugLogger(): Logger;
}
