// A page for the tests of the hooks' order and life cycle, which steer it through `render` and watch it through `heard`.
import * as React from 'react';
import { flushSync } from 'react-dom';
import { createRoot } from 'react-dom/client';
import { StompProvider, useClient, useConnectionState, useSubscription } from 'stomp-actors/react';

const root = createRoot(document.body.appendChild(document.createElement('main')));
const heard = [];

function Room({ room, label = '', durable, takesErrors, rejects, keyed }) {
  const client = useClient();
  const { publish } = client;
  const send = (body) =>
    void publish(`/topic/${room}`, body).catch((error) => heard.push(`${body} ${error.code}`));
  React.useEffect(() => send('before'), [client]);
  useSubscription(
    `/topic/${room}`,
    (message) => heard.push(message.text() === 'bad' ? message.json() : message.text()),
    {
      durable,
      orderBy: keyed ? () => heard.push(`key${label}`) : undefined,
      onSubscribed: () => (rejects ? Promise.reject(new RangeError()) : heard.push(`subscribed${label}`)),
      onError: takesErrors ? (error) => heard.push(`onError ${error.name}`) : undefined,
    },
  );
  React.useEffect(() => send('after'), [client]);
  return null;
}

function Status() {
  const client = useClient();
  window.client = client;
  React.useEffect(() => client.on('error', (error) => heard.push(`event ${error.name}`)), [client]);
  return <output>{useConnectionState()}</output>;
}

function render({ strict, hidden, url, enabled, key, ...room }) {
  const Mode = strict ? React.StrictMode : React.Fragment;
  const provider = (
    <StompProvider url={url} enabled={enabled} clientId={room.clientId} reconnect={{ maxDelay: 100 }}>
      <Status />
      {room.room && <Room key={key} {...room} />}
    </StompProvider>
  );
  const shown =
    hidden === undefined ? (
      provider
    ) : (
      <React.Activity mode={hidden ? 'hidden' : 'visible'}>{provider}</React.Activity>
    );
  flushSync(() => root.render(<Mode>{shown}</Mode>));
}

Object.assign(window, { heard, render });
