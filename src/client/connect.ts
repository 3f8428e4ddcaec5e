import { quote } from '../protocol/errors.js';
import { checkOptions, checkValue, invalidOption } from '../protocol/invalid-option.js';
import { throwIfAborted } from '../support/globals.js';
import { warnOf } from '../support/log.js';
import { awaitedObject, withDefaults } from '../support/option-rules.js';
import { isUrlObject } from '../transport/endpoint.js';
import type { Client, PendingClient } from './api.js';
import { clientOf } from './client.js';
import { credentialsFailed } from './connecting/dialer.js';
import { parseFailoverUrl } from './connecting/failover-url.js';
import { CLIENT_RULES, type ClientOptions, type Server } from './connecting/options.js';
import { Runtime } from './runtime.js';

/** A URL, with the options in a second argument, or the options themselves. */
type Target = string | { readonly href: string } | ClientOptions;

/** Connects to the first server that answers, and keeps a connection until the client is closed. */
export async function connect(target: Target, more: ClientOptions = {}): Promise<Client> {
  const options = checkedOptions(target, more);
  const { signal } = options;
  throwIfAborted(signal);

  const runtime = new Runtime(options, { connectAttempts: 3, maxRefusals: 3 });
  runtime.start();
  try {
    await runtime.connection({ signal });
  } catch (error) {
    await runtime.close({ timeout: 0 });
    throw (await runtime.closed) ?? error;
  }
  return clientOf(() => runtime) as Client;
}

/**
 * Returns a client immediately, and keeps trying to connect in the background. The client's calls wait for
 * the connection, and `consume` and `subscribe` have no default timeout. Throws `INVALID_OPTION` if an option
 * is wrong.
 */
export function createClient(target: Target, more: ClientOptions = {}): PendingClient {
  const { client, start } = prepareClient(target, more);
  start();
  return client;
}

/**
 * Creates a client that does nothing until `start()` is called, so that React can create it while rendering.
 * After the client has closed, `start()` starts it again with a new runtime. `start(false)` does not
 * connect.
 */
export function prepareClient(
  target: Target,
  more: ClientOptions = {},
): { client: PendingClient; start(dials?: boolean): void } {
  const options = checkedOptions(target, more);
  const forever = Infinity;
  const renews = options.credentials || options.servers?.some((server) => (server as Server).credentials);
  const make = (): Runtime =>
    new Runtime(options, { connectAttempts: forever, maxRefusals: renews ? forever : 3 });
  let current = make();
  const client = clientOf(() => current, forever);
  function start(dials = true): void {
    if (current.state !== 'connecting') current = make();
    if (!dials) return;
    const runtime = current;
    let failing = false;
    runtime.start();
    runtime
      .connection({ signal: options.signal })
      .catch(() => void (options.signal?.aborted && runtime.close({ timeout: 0 })));
    // Unlike `connect()`, there is no promise here to reject. So two failures are emitted as `error` events:
    // a failing `credentials` function (once for each series of failures), and the error that closes the
    // client.
    client.on('reconnecting', ({ error }) => {
      const failed = credentialsFailed(error);
      if (failed && !failing) runtime.events.report(error);
      failing = failed;
    });
    client.on('connect', () => {
      failing = false;
    });
    runtime.closed.then((error) => error && runtime.events.reportOnce(error));
  }
  return { client, start };
}

function checkedOptions(target: Target, more: ClientOptions): ClientOptions {
  if (target === undefined || target === null) {
    throw invalidOption(
      'url',
      `is ${target}: if it comes from an environment variable, check that this is set`,
    );
  }
  checkValue(more, awaitedObject, 'options');
  const isUrl = typeof target === 'string' || isUrlObject(target);
  if (!isUrl) checkValue(target, awaitedObject, 'options');
  const given: ClientOptions = { ...more, ...(isUrl ? { url: `${target}` } : target) };
  checkOptions(given, CLIENT_RULES);

  const ignored: string[] = [];
  const fromUrl = given.url && !given.servers && parseFailoverUrl(`${given.url}`, ignored);
  if (!fromUrl) return given;
  checkOptions(fromUrl, CLIENT_RULES);
  warnOf(
    ignored.map((name) => `The failover parameter ${quote(name)} has no effect here`),
    given,
  );
  const merged = withDefaults(fromUrl, { ...given, url: undefined });
  const { reconnect } = given;
  return typeof reconnect === 'object'
    ? { ...merged, reconnect: withDefaults(Object(fromUrl.reconnect) as object, reconnect) }
    : merged;
}
