// The queues that `move` sends to. It has connections of its own for this, because a broker ends the connection over
// a refusal, and the messages that are being read would then all come again.

import type { DeadLetterRules } from '../brokers/dead-letters.js';
import { type Client, type ClientOptions, connect, type PublishOptions, StompError } from '../index.js';

/** After this many failures in a row, the fault is taken to be the queue's, and not that of single messages. */
const FAILURES_TO_GIVE_UP = 20;

interface Destination {
  failures: number;
  /** The check before the first send. Without it, each run would send copies that it then cannot trust. */
  checked?: Promise<unknown>;
  readonly givenUp: AbortController;
}

export class Destinations {
  readonly #client: Client;
  readonly #server: ClientOptions;
  readonly #rules: DeadLetterRules;
  readonly #known = new Map<string, Destination>();

  static async connect(options: ClientOptions, rules: DeadLetterRules): Promise<Destinations> {
    // The reader's connection has the client id, which a broker allows only once.
    const server = { ...options, clientId: undefined };
    return new Destinations(await connect({ ...server, reconnect: { initialDelay: 10 } }), server, rules);
  }

  private constructor(client: Client, server: ClientOptions, rules: DeadLetterRules) {
    this.#client = client;
    this.#server = server;
    this.#rules = rules;
    // A send that is affected rejects too.
    client.on('error', () => {});
  }

  /** Resolves when the broker has confirmed the copy, or else to the reason why it has not. */
  async send(queue: string, body: Uint8Array, options: PublishOptions): Promise<string | undefined> {
    const destination = this.#destination(queue);
    const { signal } = destination.givenUp;
    destination.checked ??= this.doubt(queue, { beforeSending: true });
    await destination.checked;
    try {
      await this.#client.publish(queue, body, { ...options, resend: true, signal });
      destination.failures = 0;
      return undefined;
    } catch (error) {
      if (signal.aborted) return signal.reason;
      const reason = `could not be sent to ${queue}: ${(error as Error).message}`;
      if (++destination.failures === FAILURES_TO_GIVE_UP) destination.givenUp.abort(reason);
      return reason;
    }
  }

  /**
   * Some brokers confirm a message for a missing queue, and drop it. This resolves to the reason why the confirms
   * for a queue cannot be trusted, if they cannot.
   */
  async doubt(queue: string, { beforeSending = false } = {}): Promise<string | undefined> {
    const { probe, missing, found, existing } = this.#rules;
    const { givenUp } = this.#destination(queue);
    if (!probe || givenUp.signal.aborted) return probe && givenUp.signal.reason;
    try {
      await using client = await connect({ ...this.#server, reconnect: false, signal: undefined });
      client.on('error', () => {});
      await client.subscribe(existing?.(queue) ?? queue, { headers: probe });
      return undefined;
    } catch (error) {
      const { message } = error as Error;
      const refused = error instanceof StompError && error.code === 'BROKER_ERROR';
      const gone = refused && missing?.test(message);
      // Under such a name, the first send creates the queue if it is missing.
      const createdBySend = existing?.(queue) !== queue;
      if (gone && createdBySend && beforeSending) return undefined;
      if (refused && !gone && (createdBySend || found?.test(message))) return undefined;
      const reason = gone
        ? `would be dropped, because there is no queue ${queue}`
        : `might be dropped, because ${queue} cannot be checked: ${message}`;
      givenUp.abort(reason);
      return reason;
    }
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.#client.close();
  }

  #destination(queue: string): Destination {
    const destination = this.#known.get(queue) ?? { failures: 0, givenUp: new AbortController() };
    this.#known.set(queue, destination);
    return destination;
  }
}
