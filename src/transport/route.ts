import type { Endpoint } from './endpoint.js';
import type { Dial, SocketOptions, TlsOptions, WebSocketOptions } from './transport.js';

/** What a built-in transport needs to reach a server. */
export interface Route {
  readonly endpoint: Endpoint;
  readonly tls?: TlsOptions;
  readonly socket?: SocketOptions;
  readonly webSocket: WebSocketOptions & { protocols: readonly string[] };
  readonly maxFrameBytes: number;
}

/** The transports that a platform has. The browser build swaps the module that provides them. */
export interface BuiltInTransports {
  /** Whether there are sockets beneath: TCP, TLS options and handshake headers. */
  readonly hasSockets: boolean;
  dial(dial: Dial, route: Route): void | Promise<void>;
}
