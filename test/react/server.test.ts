import { createElement } from 'react';
import { renderToString } from 'react-dom/server';
import { StompProvider, useConnectionState, useSubscription } from 'stomp-actors/react';
import { expect, it, vi } from 'vitest';
import { settle } from '../support/helpers.js';

function Status() {
  useSubscription('/topic/a', () => {});
  return useConnectionState();
}

it.each([[{ url: '/ws' }], [{ transport: vi.fn() }]])(
  'renders on a server without connecting, given %j',
  async (options) => {
    expect(renderToString(createElement(StompProvider, options, createElement(Status)))).toBe('connecting');
    await settle();
    expect(options.transport?.mock.calls ?? []).toEqual([]);
  },
);

it('says that a provider is missing', () => {
  expect(() => renderToString(createElement(Status))).toThrow('<StompProvider>');
});
