// A page that the React tests steer through `render` and `unmount`, and watch through `heard`.
import { StrictMode } from 'react';
import { flushSync } from 'react-dom';
import { createRoot } from 'react-dom/client';
import { StompProvider, useConnectionState, useSubscription } from 'stomp-actors/react';

const root = createRoot(document.body.appendChild(document.createElement('main')));
const heard = [];

/** Holds each message until the test calls `checks[0]()`. */
const checks = [];
const slow = {
  '~standard': { validate: (value) => new Promise((pass) => checks.push(() => pass({ value }))) },
};

function Room({ room, label, checked }) {
  useSubscription(room && `/topic/${room}`, (message) => heard.push(`${label} ${message.text()}`), {
    prefetch: 5,
    schema: checked && slow,
  });
  return <output>{useConnectionState()}</output>;
}

function render({ url, servers, ...room }) {
  flushSync(() =>
    root.render(
      <StrictMode>
        <StompProvider
          url={url}
          servers={servers}
          reconnect={{ maxDelay: 100 }}
          credentials={() => ({ login: room.label })}
        >
          <Room {...room} />
        </StompProvider>
      </StrictMode>,
    ),
  );
}

Object.assign(window, { heard, checks, render, unmount: () => root.unmount() });
