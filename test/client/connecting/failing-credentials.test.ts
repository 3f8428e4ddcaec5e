import { createClient } from 'stomp-actors';
import { expect, it } from 'vitest';
import { collector } from '../../support/helpers.js';

it.each([
  [() => JSON.parse('{'), 'JSON'],
  [() => ({ headers: {} }), 'credentials().headers'],
  [() => ({ url: 'htp://127.0.0.1' }), '"url"'],
])(
  'reports a mistake in credentials once, and names it when ready() times out (%#)',
  async (credentials, words) => {
    const client = createClient('ws://127.0.0.1:1', { credentials, reconnect: { initialDelay: 1 } });
    const [errors, tries] = [collector(), collector()];
    client.on('error', ({ message }) => errors.push(message));
    client.on('reconnecting', tries.push);
    await tries.count(3);
    await expect(client.ready({ timeout: 0 })).rejects.toThrow(words);
    await client.close();
    expect(errors.items).toEqual([expect.stringContaining(words)]);
  },
);
