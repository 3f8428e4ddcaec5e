// A live chat in React. `npm run chat` serves it with the embedded broker; `?url=ws://…` names another.
import { type FormEvent, StrictMode, useEffect, useRef, useState } from 'react';
import { createRoot } from 'react-dom/client';
import { StompProvider, useClient, useConnectionState, useSubscription } from 'stomp-actors/react';

function Chat() {
  const client = useClient();
  const state = useConnectionState();
  const [lines, setLines] = useState<{ key: number; text: string }[]>([]);
  const [draft, setDraft] = useState('');
  const [problem, setProblem] = useState('');
  const list = useRef<HTMLOListElement>(null);

  useSubscription('/topic/chat', (message) =>
    setLines((earlier) => [...earlier, { key: earlier.length, text: message.text() }]),
  );
  useEffect(() => {
    if (lines.length > 0) list.current?.lastElementChild?.scrollIntoView();
  }, [lines]);

  function send(event: FormEvent) {
    event.preventDefault();
    setDraft('');
    setProblem('');
    // While the server is away, the line waits for it.
    client.publish('/topic/chat', draft).catch((error) => {
      setDraft((typed) => typed || draft);
      setProblem(error.message);
    });
  }

  return (
    <>
      <header>
        <h1>Chat</h1>
        <output id="state" data-state={state}>
          {state}
        </output>
      </header>
      <ol id="messages" aria-live="polite" ref={list}>
        {lines.map(({ key, text }) => (
          <li key={key}>{text}</li>
        ))}
      </ol>
      <p role="alert">{problem}</p>
      <form onSubmit={send}>
        <input
          aria-label="Message"
          placeholder="Write a message"
          autoComplete="off"
          required
          value={draft}
          onChange={(event) => setDraft(event.target.value)}
        />
        <button type="submit">Send</button>
      </form>
    </>
  );
}

const url = new URLSearchParams(location.search).get('url') ?? 'ws://127.0.0.1:15674/ws';

createRoot(document.querySelector('main') as HTMLElement).render(
  <StrictMode>
    <StompProvider url={url} reconnect={{ maxDelay: 2000 }}>
      <Chat />
    </StompProvider>
  </StrictMode>,
);
