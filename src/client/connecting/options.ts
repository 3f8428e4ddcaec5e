import {
  CONNECTION_RULES,
  type ConnectionOptions,
  SERVER_RULES,
  type ServerOptions,
  urlRule,
} from '../../actors/options.js';
import { BACKOFF_RULES, type BackoffOptions } from '../../support/backoff.js';
import {
  atLeast,
  callback,
  either,
  having,
  listOf,
  oneOf,
  type Rules,
  shape,
  signal,
  whole,
  word,
} from '../../support/option-rules.js';
import type { Instrumentation } from '../common/instrumentation.js';

/**
 * What a `credentials` function returns. These values override the options of the same name. Return a `url`
 * to put a fresh token in its query string.
 */
export type Credentials = Pick<ServerOptions, 'login' | 'passcode' | 'connectHeaders' | 'url'>;

/** One server of a list. What it leaves out comes from the options of `connect()`. */
export interface Server extends ServerOptions {
  /** Called for each attempt, so that a token can be renewed. It has `connectTimeout` to answer. */
  credentials?(attempt: { url: string; signal: AbortSignal }): Credentials | Promise<Credentials>;
}

/** How a lost connection is made again. */
export interface ReconnectOptions extends BackoffOptions {
  /** How many rounds may fail in a row. One round tries each server once. Default `Infinity`. */
  maxAttempts?: number;
  /**
   * How many times in a row a server may reject the credentials before it is no longer tried. Default 3, or
   * `Infinity` for `createClient()` with a `credentials` function.
   */
  maxRefusals?: number;
  /** How long a connection must last for the delay to start from `initialDelay` again. Default 5,000. */
  stableAfter?: number;
}

/** The options of `connect()`. Times are milliseconds. */
export interface ClientOptions extends ConnectionOptions, Server {
  /** A list of servers to fail over between, in place of `url`. */
  servers?: readonly (string | Server)[];
  /** How the servers are tried. With `race`, the first CONNECTED wins. Default `ordered`. */
  strategy?: 'ordered' | 'shuffled' | 'race';
  /**
   * How many rounds may fail before the client gives up on its first connection. One round tries each server
   * once. Default 3, or `Infinity` for `createClient()`.
   */
  connectAttempts?: number;
  /** How to reconnect. By default the client tries for ever. With `false`, a lost connection closes it. */
  reconnect?: ReconnectOptions | boolean;
  /** The default `timeout` of whatever waits for the broker, time offline included. Default 30,000. */
  receiptTimeout?: number;
  /** The `client-id` that durable subscriptions belong to. */
  clientId?: string;
  /**
   * Decides when a new `user-name` in Spring's CONNECTED frame means that a different person has signed in.
   * The client then keeps the previous user's messages from the new user.
   * - `announced`, the default: only if you have called `reconnect()`, or the URL or the CONNECT headers have
   *   changed.
   * - `any`: always. Use it if a cookie identifies the user, since another tab may change the cookie.
   * - `none`: never. Use it for guests who get a new name on each connection.
   */
  userChanges?: 'announced' | 'any' | 'none';
  /** Traces and metrics: pass `telemetry()` from `stomp-actors/opentelemetry`. */
  instrumentation?: Instrumentation;
  /** Ends the wait for the first connection, and closes the client. It has no effect afterwards. */
  signal?: AbortSignal;
}

const attempts = either(whole(1), oneOf(Infinity));

export const CLIENT_RULES: Rules<ClientOptions> = {
  ...CONNECTION_RULES,
  credentials: callback,
  servers: listOf(either(urlRule, shape({ ...SERVER_RULES, credentials: callback })), 1),
  strategy: oneOf('ordered', 'shuffled', 'race'),
  connectAttempts: attempts,
  reconnect: either(
    oneOf(true, false),
    shape({ ...BACKOFF_RULES, maxAttempts: attempts, maxRefusals: attempts, stableAfter: atLeast(0) }),
  ),
  receiptTimeout: atLeast(1),
  clientId: word,
  userChanges: oneOf('announced', 'any', 'none'),
  instrumentation: having('process', 'the result of telemetry()'),
  signal,
};
