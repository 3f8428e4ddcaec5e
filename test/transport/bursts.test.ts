import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { dialWebSocket } from '../../src/transport/web-socket.js';
import { range, settle, text } from '../support/helpers.js';

beforeEach(() => void vi.useFakeTimers({ toFake: ['Date'] }));
afterEach(() => void vi.useRealTimers());

/** A standard socket, and all that its transport passes on. */
async function open(options) {
  const socket = { readyState: 1, binaryType: '', close() {} };
  const heard = [];
  const dial = {
    signal: new AbortController().signal,
    opened() {},
    received: (chunk) => heard.push(text(chunk)),
    closed: () => heard.push('closed'),
  };
  await dialWebSocket(dial, { protocols: [], ...options }, () => socket);
  const say = (...messages) => messages.forEach((data) => void socket.onmessage({ data }));
  return { socket, heard, say };
}

it('passes on at once the messages that come apart', async () => {
  const { heard, say } = await open();
  for (const data of 'abcd') {
    say(data);
    vi.advanceTimersByTime(1);
  }
  expect(heard).toEqual([...'abcd']);
});

it('joins the rest of a burst, and passes it on with no timer', async () => {
  const { heard, say } = await open();
  say(...'abcde');
  await settle();
  expect(heard).toEqual(['a', 'b', 'cde']);
});

it.each([
  ['a binary message', ({ say }) => say(Uint8Array.of(120).buffer), 'x'],
  ['the close', ({ socket }) => socket.onclose({ code: 1000 }), 'closed'],
  ['an error', ({ socket }) => socket.onerror({ error: new Error('Broken') }), 'closed'],
])('passes a burst on ahead of %s', async (_next, happen, last) => {
  const run = await open();
  run.say(...'abcd');
  happen(run);
  await settle();
  expect(run.heard).toEqual(['a', 'b', 'cd', last]);
});

it('holds back only a little of a burst that does not end', async () => {
  const { heard, say } = await open();
  say(...range(1000).map(() => 'x'.repeat(1000)));
  expect(heard.join('').length).toBeGreaterThan(930_000);
});

it('puts back the NUL of each message in a burst', async () => {
  const { heard, say } = await open({ restoreNul: true });
  say('a', 'b', 'c', '\n', 'd');
  await settle();
  expect(heard.join('')).toBe('a\0\nb\0\nc\0\n\nd\0\n');
});

it("joins nothing from a socket of the user's", async () => {
  const { heard, say } = await open({ factory() {} });
  say(...'abcd');
  expect(heard).toEqual([...'abcd']);
});
