import { useEffect, useRef } from 'react';
import { reportOn } from '../client/client.js';
import type { ConsumeOptions, Handler } from '../client/handling/consume-options.js';
import type { Checked, SchemaOption, TypedMessage } from '../client/handling/schema.js';
import type { StompError } from '../protocol/errors.js';
import { microtask } from '../support/globals.js';
import { useClient } from './provider.js';

/** With a `schema`, the handler gets only messages that fit it. A new schema does not subscribe again. */
export function useSubscription<Data>(
  destination: string | false | null | undefined,
  handler: (message: TypedMessage<Data>) => unknown,
  options: Omit<ConsumeOptions, 'signal'> & SchemaOption<Data>,
): void;
/**
 * Runs `handler` on each message while the component is mounted, as `consume()` does. A new handler
 * takes over without subscribing again; a new destination or new options subscribe again. There is no
 * subscription while the destination is absent. Failures are `error` events of the client.
 */
export function useSubscription(
  destination: string | false | null | undefined,
  handler: Handler,
  options?: Omit<ConsumeOptions, 'signal'>,
): void;
export function useSubscription(
  destination: string | false | null | undefined,
  handler: (message: never) => unknown,
  options?: Checked<Omit<ConsumeOptions, 'signal'>>,
): void {
  const client = useClient();
  const latest = useRef({ handler, options });
  useEffect(() => {
    latest.current = { handler, options };
  });
  const optionsKey = JSON.stringify({ ...options, schema: !!options?.schema });

  // Options are a new object on each render, and the key stands for them.
  useEffect(() => {
    if (!destination) return;
    const unmounted = new AbortController();
    const { signal } = unmounted;
    /** A message that is still being checked or retried after a change belongs to the old handler. */
    let last: typeof latest.current | undefined;
    const current = (): typeof latest.current => last ?? latest.current;
    // StrictMode runs an effect twice, and by waiting the first run writes nothing.
    microtask(async () => {
      try {
        const given = { timeout: Infinity, ...latest.current.options, signal };
        const { schema } = given;
        if (schema?.['~standard']) {
          const validate = (value: unknown) =>
            (current().options?.schema ?? schema)['~standard'].validate(value);
          given.schema = { '~standard': { validate } };
        }
        const consumer = await client.consume(
          destination,
          (message) => current().handler(message as never),
          given,
        );
        if (signal.aborted) consumer.close();
        else signal.addEventListener('abort', () => consumer.close());
      } catch (error) {
        if (!signal.aborted && (error as StompError).code !== 'CLOSED') reportOn(client, error);
      }
    });
    return () => {
      last = latest.current;
      unmounted.abort();
    };
  }, [client, destination, optionsKey]);
}
