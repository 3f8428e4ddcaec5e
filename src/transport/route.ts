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

/** One server's options, and where they lead. */
export interface ServerRoute {
  readonly options: Partial<Pick<Route, 'tls' | 'socket'>> & {
    webSocket?: WebSocketOptions;
    transport?: unknown;
  };
  readonly settings: Pick<Route, 'endpoint'>;
}

/** How to go through the addresses of a name. */
export interface AddressPlan {
  /** The one to use, if the name still has it. */
  readonly only?: string;
  /** The one to try last. */
  readonly last?: string;
  /** Whether another address may do better after this failure. */
  mayGoOn(error: unknown): boolean;
}

/** The transports that a platform has. The browser build swaps the module that provides them. */
export interface BuiltInTransports {
  /** Whether there are sockets beneath: TCP, TLS options and handshake headers. */
  readonly hasSockets: boolean;
  dial(dial: Dial, route: Route): void | Promise<void>;
  /** A remark for each option of a socket that can have no effect. */
  ignoredOptions(servers: readonly ServerRoute[]): string[];
  /**
   * Calls `attempt` for each address of a host name, until one works. `attempt` must dial with the socket
   * options that it is given.
   */
  onEachAddress<Result>(
    socket: SocketOptions | undefined,
    plan: AddressPlan,
    attempt: (socket: SocketOptions | undefined) => Promise<Result>,
  ): Promise<Result>;
}
