// `manual.test.ts` compiles this file. Nothing runs it.
import type { Client, Message, PendingClient, Subscription } from 'stomp-actors';
import { useSubscription } from 'stomp-actors/react';
import * as v from 'valibot';
import { expectTypeOf } from 'vitest';
import { z } from 'zod';

declare const client: Client;
declare const plain: Message;
declare const subscription: Subscription;
const Zod = z.object({ id: z.string().transform(Number) });
const Valibot = v.objectAsync({ name: v.string() });

client.consume('', ({ data }) => expectTypeOf(data).toEqualTypeOf<{ id: number }>(), {
  schema: Zod,
  retries: 1,
});
client.consumeBatch(
  '',
  (all) => all.map(({ data }) => expectTypeOf(data).toEqualTypeOf<{ name: string }>()),
  { schema: Valibot },
);
useSubscription('', ({ data }) => expectTypeOf(data).toEqualTypeOf<{ id: number }>(), { schema: Zod });
expectTypeOf((await client.request('', {}, { schema: Zod })).data).toEqualTypeOf<{ id: number }>();
for await (const { data } of await client.subscribe('', { schema: Valibot }))
  expectTypeOf(data).toEqualTypeOf<{ name: string }>();

// @ts-expect-error Without a schema there is no data.
client.consume('', (message) => message.data);
// @ts-expect-error A number is no body.
client.publish('', 1);
// @ts-expect-error Nor is a promise.
client.publish('', Promise.resolve({}));
client.publish('', client.stats());
client.publish('', [{ id: 1 }] as const);

export const standIn: Pick<Client, 'consume' | 'subscribe' | 'request' | 'publish'> = {
  consume: async (_destination: string, _handler: (message: Message) => unknown) => subscription,
  subscribe: async () => subscription,
  request: async () => plain,
  publish: async (_destination: string, _body: string | Uint8Array) => {},
};

export const withBody = (body: Uint8Array): Message => ({ ...plain, body });
export const blob = new Blob([plain.body]);
export const on: Client['on'] = (type, listener) => client.on(type, listener);
new AbortController().signal.addEventListener('abort', plain.nack.bind(plain));
client.on('state', (state) => expectTypeOf(state).toEqualTypeOf<Client['state']>());
export const pending: PendingClient = client;
