// A page that the React tests steer through `render` and `unmount`, and watch through `heard`.
import { StrictMode } from 'react';
import { flushSync } from 'react-dom';
import { createRoot } from 'react-dom/client';
import { StompProvider, useConnectionState, useSubscription } from 'stomp-actors/react';

const root = createRoot(document.body.appendChild(document.createElement('main')));
const heard = [];

function Room({ room, label }) {
  useSubscription(room && `/topic/${room}`, (message) => heard.push(`${label} ${message.text()}`), {
    prefetch: 5,
  });
  return <output>{useConnectionState()}</output>;
}

function render({ url, ...room }) {
  flushSync(() =>
    root.render(
      <StrictMode>
        <StompProvider url={url} reconnect={{ maxDelay: 100 }} credentials={() => ({ login: room.label })}>
          <Room {...room} />
        </StompProvider>
      </StrictMode>,
    ),
  );
}

Object.assign(window, { heard, render, unmount: () => root.unmount() });
