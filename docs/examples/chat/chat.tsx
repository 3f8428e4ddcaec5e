// A live chat in React, with a login. `npm run chat` serves it with the embedded broker; `?url=ws://…` names another.
import { type FormEvent, StrictMode, useEffect, useRef, useState } from 'react';
import { createRoot } from 'react-dom/client';
import { StompProvider, useClient, useConnectionState, useSubscription } from 'stomp-actors/react';

const url = new URLSearchParams(location.search).get('url') ?? 'ws://127.0.0.1:15674/ws';
const ROOM = '/topic/chat';

interface User {
  name: string;
  token: string;
}

function App() {
  const [user, setUser] = useState<User>();
  const [notice, setNotice] = useState('');
  const credentials = () => ({ connectHeaders: { Authorization: `Bearer ${user?.token}` } });

  function signOut(why: string) {
    setUser(undefined);
    setNotice(why);
  }

  return (
    <StompProvider url={url} enabled={!!user} credentials={credentials} reconnect={{ maxDelay: 2000 }}>
      {user ? <Chat name={user.name} signOut={signOut} /> : <Login notice={notice} signIn={setUser} />}
    </StompProvider>
  );
}

function Login({ notice, signIn }: { notice: string; signIn(user: User): void }) {
  function submit(event: FormEvent<HTMLFormElement>) {
    event.preventDefault();
    const form = new FormData(event.currentTarget);
    signIn({ name: `${form.get('name')}`, token: `${form.get('token')}` });
  }

  return (
    <form id="login" onSubmit={submit}>
      <h1>Sign in to the chat</h1>
      <label>
        Name <input name="name" autoComplete="username" required />
      </label>
      <label>
        Token <input name="token" type="password" autoComplete="current-password" required />
      </label>
      <button type="submit">Sign in</button>
      <p role="alert">{notice}</p>
    </form>
  );
}

function Chat({ name, signOut }: { name: string; signOut(why: string): void }) {
  const client = useClient();
  const state = useConnectionState();
  const [lines, setLines] = useState<{ key: number; text: string }[]>([]);
  const [draft, setDraft] = useState('');
  const [problem, setProblem] = useState('');
  const list = useRef<HTMLOListElement>(null);
  const show = (error: Error) => setProblem(error.message);

  useSubscription(
    ROOM,
    (message) => setLines((earlier) => [...earlier, { key: earlier.length, text: message.text() }]),
    {
      // This runs after each reconnect too.
      onSubscribed: () => client.publish(ROOM, `${name} has joined`).catch(show),
      onError: show,
    },
  );
  useEffect(
    () =>
      client.on(
        'reconnecting',
        ({ error }) => error?.code === 'CONNECT_REJECTED' && signOut('That token was refused.'),
      ),
    [client, signOut],
  );
  useEffect(() => {
    if (lines.length > 0) list.current?.lastElementChild?.scrollIntoView();
  }, [lines]);

  function send(event: FormEvent) {
    event.preventDefault();
    setDraft('');
    setProblem('');
    // While the server is away, the line waits for it.
    client.publish(ROOM, `${name}: ${draft}`).catch((error) => {
      setDraft((typed) => typed || draft);
      show(error);
    });
  }

  return (
    <>
      <header>
        <h1>Chat</h1>
        <output id="state" data-state={state}>
          {state}
        </output>
        <button type="button" onClick={() => signOut('')}>
          Sign out
        </button>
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

createRoot(document.querySelector('main') as HTMLElement).render(
  <StrictMode>
    <App />
  </StrictMode>,
);
