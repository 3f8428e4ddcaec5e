// A live chat. Bundle this file to chat.js, serve the folder, and open index.html?url=ws://…
import { connect } from 'stomp-actors';

const element = <Kind extends HTMLElement>(selector: string) => document.querySelector(selector) as Kind;
const input = element<HTMLInputElement>('input');

function show(state: string, problem?: Error): void {
  element('#state').textContent = element('#state').dataset.state = state;
  element('#problem').textContent = problem?.message ?? '';
}

try {
  const client = await connect(new URLSearchParams(location.search).get('url') ?? 'ws://127.0.0.1:15674/ws', {
    heartbeat: { send: 1000, receive: 1000 },
    reconnect: { maxDelay: 2000 },
  });
  await client.consume('/topic/chat', (message) => {
    const line = element('#messages').appendChild(document.createElement('li'));
    line.textContent = message.text();
    line.scrollIntoView();
  });

  element('form').onsubmit = (event) => {
    event.preventDefault();
    const text = input.value;
    input.value = '';
    client.publish('/topic/chat', text).catch((error) => {
      input.value ||= text;
      show(client.state, error);
    });
  };

  show(client.state);
  for await (const event of client.events()) {
    if (event.type !== 'heartbeat') show(client.state, 'error' in event ? event.error : undefined);
  }
} catch (error) {
  show('closed', error as Error);
}
