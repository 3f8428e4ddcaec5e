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

/** What a `credentials` function returns. It overrides the options. A `url` is for a token in the query. */
export type Credentials = Pick<ServerOptions, 'login' | 'passcode' | 'connectHeaders' | 'url'>;

/** One server of a list. What it leaves out comes from the options of `connect()`. */
export interface Server extends ServerOptions {
  /** Called for each attempt, so that a token can be renewed. It has `connectTimeout` to answer. */
  credentials?(attempt: { url: string; signal: AbortSignal }): Credentials | Promise<Credentials>;
}

/** How a lost connection is made again. */
export interface ReconnectOptions extends BackoffOptions {
  /** Rounds over the servers that may fail in a row. Default `Infinity`. */
  maxAttempts?: number;
  /**
   * Refusals of the credentials in a row after which a server is not tried again. Default 3, or
   * `Infinity` for `createClient()` with a `credentials` function.
   */
  maxRefusals?: number;
  /** How long a connection must last for the delay to start from `initialDelay` again. Default 5,000. */
  stableAfter?: number;
}

/** The options of `connect()`. Times are milliseconds. */
export interface ClientOptions extends ConnectionOptions, Server {
  /** In place of `url`. */
  servers?: readonly (string | Server)[];
  /** How the servers are tried. With `race`, the first CONNECTED wins. Default `ordered`. */
  strategy?: 'ordered' | 'shuffled' | 'race';
  /** Rounds over the servers before the first connection is given up. Default 3, or `Infinity` for `createClient()`. */
  connectAttempts?: number;
  /** Default: for ever. With `false`, a lost connection closes the client. */
  reconnect?: ReconnectOptions | boolean;
  /** The default `timeout` of whatever waits for the broker, time offline included. Default 30,000. */
  receiptTimeout?: number;
  /** The `client-id` that durable subscriptions belong to. */
  clientId?: string;
  /**
   * When a new `user-name` in Spring's CONNECTED is another person, whom the last user's messages are kept from.
   * `announced`, the default: if you have called `reconnect()`, or the URL or the CONNECT headers have changed.
   * `any`: always, for a cookie that another tab may change. `none`: never, for guests who are named anew each time.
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
