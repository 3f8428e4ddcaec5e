import { type ConnectionOptions, SERVER_RULES } from '../../actors/options.js';
import { credentialsIn, resolveSettings, type Settings } from '../../actors/settings.js';
import { refusesLogin } from '../../brokers/dialects.js';
import { causedBy, describe, StompError } from '../../protocol/errors.js';
import { checkOptions, invalidOption } from '../../protocol/invalid-option.js';
import { throwIfAborted } from '../../support/globals.js';
import { ignore } from '../../support/guarded.js';
import { warnOf } from '../../support/log.js';
import { withDefaults } from '../../support/option-rules.js';
import { Sealed } from '../../support/sealed.js';
import { onAbort, within } from '../../support/wait.js';
import { builtIn } from '../../transport/built-in.js';
import { isUrlObject } from '../../transport/endpoint.js';
import { Connection } from './connection.js';
import type { ClientOptions, Server } from './options.js';
import type { QueueArguments } from './queue-arguments.js';

interface Candidate {
  readonly options: ConnectionOptions & Server;
  readonly settings: Settings;
  refusals: number;
  failure?: unknown;
  /**
   * Set if the last connection or attempt to this server timed out. The server may be frozen, so it is tried
   * last, to avoid waiting for another timeout.
   */
  timedOut?: { address?: string };
}

const credentialsErrors = new WeakSet<object>();

/**
 * Whether an attempt or a round failed because of the user's `credentials` function or an invalid option, and
 * not because of the server.
 */
export function credentialsFailed(error: unknown): boolean {
  return error instanceof StompError && (credentialsErrors.has(error) || error.code === 'INVALID_OPTION');
}

/** Tries the servers until one answers CONNECTED. */
export class Dialer {
  readonly #candidates: Candidate[];
  readonly #origins = new WeakMap<Connection, Candidate>();
  readonly #queueArguments: QueueArguments;
  readonly #maxRefusals: number;
  readonly #strategy: ClientOptions['strategy'];

  /** Validates the options of every server now, so that a mistake shows at once and not at a failover. */
  constructor(
    { servers, strategy, clientId, ...shared }: ClientOptions,
    maxRefusals: number,
    queueArguments: QueueArguments,
  ) {
    this.#queueArguments = queueArguments;
    this.#maxRefusals = maxRefusals;
    if (servers && shared.url) throw invalidOption('servers', 'cannot be combined with "url"');
    if (!servers && !shared.url && !shared.transport) throw invalidOption('url', 'or "servers" is needed');
    this.#strategy = strategy;
    this.#candidates = (servers ?? [{}]).map((entry) => {
      const server =
        typeof entry === 'string' || isUrlObject(entry) ? { url: `${entry}` } : (entry as Server);
      const connectHeaders = { ...shared.connectHeaders, ...server.connectHeaders };
      if (clientId) connectHeaders['client-id'] = clientId;
      const merged = { ...withDefaults(shared, server), connectHeaders };
      const settings = resolveSettings({ ...merged, listener: ignore });
      const { endpoint } = settings;
      return { options: { ...merged, ...credentialsIn(endpoint), url: endpoint.url }, settings, refusals: 0 };
    });
    warnOf(builtIn.ignoredOptions(this.#candidates), shared);
  }

  /** Whether every server has refused the credentials too often. */
  get exhausted(): boolean {
    return this.#candidates.every(({ refusals }) => refusals >= this.#maxRefusals);
  }

  /** Tries each server at most once. If all fail, the error gives the cause for each of them. */
  async round(signal: AbortSignal): Promise<Connection> {
    const candidates = this.#candidates.filter(({ refusals }) => refusals < this.#maxRefusals);
    const connection = await (this.#strategy === 'race'
      ? this.#race(candidates, signal)
      : this.#inTurn(candidates, signal));
    if (!connection) throw this.#failure();
    for (const candidate of this.#candidates) {
      candidate.refusals = 0;
      candidate.timedOut = undefined;
    }
    connection.ended.then(({ outcome }) => {
      if (outcome.reason === 'timeout') this.#originOf(connection).timedOut = connection.info.peer;
    });
    return connection;
  }

  /**
   * Opens a second connection to the server of `first`. It has no `client-id`, since a broker allows each id
   * only once. A rejection does not count towards `maxRefusals`, because the user is not told of it.
   */
  again(first: Connection, signal: AbortSignal): Promise<Connection> {
    return this.#open(this.#originOf(first), signal, first);
  }

  #originOf(connection: Connection): Candidate {
    return this.#origins.get(connection) as Candidate;
  }

  async #inTurn(candidates: Candidate[], signal: AbortSignal): Promise<Connection | undefined> {
    const placed = candidates.map((candidate) => ({
      candidate,
      place: (candidate.timedOut ? 1 : 0) + (this.#strategy === 'shuffled' ? Math.random() : 0),
    }));
    for (const { candidate } of placed.sort((one, other) => one.place - other.place)) {
      const connection = !signal.aborted && (await this.#try(candidate, signal));
      if (connection) return connection;
    }
    return undefined;
  }

  async #race(candidates: Candidate[], signal: AbortSignal): Promise<Connection | undefined> {
    const race = new AbortController();
    const stopListening = onAbort(signal, () => race.abort());
    const attempts = candidates.map((candidate) => this.#try(candidate, race.signal));
    const winner = await new Promise<Connection | undefined>((finish) => {
      for (const attempt of attempts) attempt.then((connection) => connection && finish(connection));
      Promise.all(attempts).then(() => finish(undefined));
    });
    stopListening();
    race.abort();
    for (const attempt of attempts)
      attempt.then((connection) => (connection === winner ? undefined : connection?.close()));
    return winner;
  }

  async #open(candidate: Candidate, signal: AbortSignal, first?: Connection): Promise<Connection> {
    const given = candidate.options.credentials
      ? await withCredentials(candidate, signal)
      : candidate.options;
    throwIfAborted(signal);
    const options = first
      ? { ...given, connectHeaders: { ...given.connectHeaders, 'client-id': undefined } }
      : given;
    const login = loginOf(candidate, given);
    const mayGoOn = (error: unknown): boolean => !signal.aborted && !refusedLogin(candidate, error);
    const connection = await builtIn.onEachAddress(
      options.socket,
      { only: first?.info.peer.address, last: candidate.timedOut?.address, mayGoOn },
      (socket) =>
        Connection.open({ ...options, socket }, signal, {
          queueArguments: this.#queueArguments,
          second: !!first,
          login,
        }),
    );
    this.#origins.set(connection, candidate);
    return connection;
  }

  async #try(candidate: Candidate, signal: AbortSignal): Promise<Connection | undefined> {
    try {
      return await this.#open(candidate, signal);
    } catch (error) {
      if (signal.aborted) return undefined;
      candidate.failure = error;
      candidate.refusals = refusedLogin(candidate, error) ? candidate.refusals + 1 : 0;
      candidate.timedOut = (error as StompError)?.code === 'TIMEOUT' ? { ...candidate.timedOut } : undefined;
      return undefined;
    }
  }

  #failure(): StompError {
    const causes = this.#candidates.map(({ failure }) => failure);
    const lines = this.#candidates.map(({ settings: { endpoint }, failure }) => {
      const words = describe(failure);
      return words.includes(endpoint.name) ? words : `${endpoint.name}: ${words}`;
    });
    const error = new StompError(
      causes.every(wasRejected) ? 'CONNECT_REJECTED' : 'CONNECT_FAILED',
      lines.join('; '),
      {
        cause: causes.length === 1 ? causes[0] : allOf(causes),
        frame: causes.find(wasRejected)?.frame,
      },
    );
    if (causes.some(credentialsFailed)) credentialsErrors.add(error);
    return error;
  }
}

/**
 * Serializes everything that identifies the user, so that the logins of two connections can be compared. The
 * server's address is left out, since a failover changes the address but not the user.
 */
function loginOf(
  { settings }: Candidate,
  { url, login, passcode, connectHeaders, webSocket }: ConnectionOptions,
): Sealed<string> {
  const query = `${url}`.replace(settings.endpoint.name, '');
  return new Sealed(JSON.stringify([query, login, passcode, connectHeaders, webSocket?.headers]));
}

/** Older versions of React Native have no AggregateError. */
function allOf(errors: unknown[]): Error {
  const message = 'Every server failed';
  return typeof AggregateError === 'function'
    ? new AggregateError(errors, message)
    : Object.assign(new Error(message), { errors });
}

function wasRejected(error: unknown): error is StompError {
  return error instanceof StompError && error.code === 'CONNECT_REJECTED';
}

/**
 * Whether the broker rejected CONNECT because of the credentials. Other rejections may be temporary, such as
 * one for a `client-id` that the previous connection still holds.
 */
function refusedLogin({ options }: Candidate, error: unknown): boolean {
  const sent = [options.connectHeaders?.['client-id'], options.virtualHost];
  return wasRejected(error) && refusesLogin(error.message, sent);
}

async function withCredentials(
  { options, settings }: Candidate,
  signal: AbortSignal,
): Promise<ConnectionOptions> {
  const { login, passcode, connectHeaders, url } = SERVER_RULES;
  try {
    const asked = Promise.resolve(options.credentials?.({ url: settings.endpoint.name, signal }));
    const limits = { timeout: settings.timeouts.connect, signal };
    const fresh = await within(
      settings.clock,
      limits,
      asked,
      () => 'it did not return within connectTimeout',
    );
    checkOptions(fresh, { login, passcode, connectHeaders, url }, 'credentials().');
    return {
      ...withDefaults(options, fresh),
      connectHeaders: { ...options.connectHeaders, ...fresh?.connectHeaders },
    };
  } catch (error) {
    const failure = causedBy('CONNECT_FAILED', 'The credentials function failed', error);
    credentialsErrors.add(failure);
    throw failure;
  }
}
