import {
  createContext,
  createElement,
  type ReactElement,
  type ReactNode,
  useCallback,
  useContext,
  useEffect,
  useLayoutEffect,
  useMemo,
  useRef,
  useSyncExternalStore,
} from 'react';
import type { PendingClient } from '../client/api.js';
import { prepareClient } from '../client/connect.js';
import type { ClientOptions, Server } from '../client/connecting/options.js';
import { microtask } from '../support/globals.js';
import { isUrlObject } from '../transport/endpoint.js';

/** The options of `createClient()`, or a `client` of your own, which the provider does not close. */
export interface StompProviderProps extends ClientOptions {
  /** A client from `createClient()` or `connect()`, in place of the options. */
  client?: PendingClient;
  /**
   * While this is `false` the provider does not connect, and needs no `url`. Turning it `false` closes the
   * client. Default `true`.
   */
  enabled?: boolean;
  /** The components that may use the hooks. */
  children?: ReactNode;
}

const Provided = createContext<PendingClient | undefined>(undefined);

/**
 * Gives its children a client, which connects when the provider mounts and closes when it unmounts.
 * A change of the server, the login or the CONNECT headers makes a new one. `credentials` may change freely.
 */
export function StompProvider({
  client: own,
  enabled = true,
  children,
  ...options
}: StompProviderProps): ReactElement {
  const given = enabled ? own : undefined;
  const latest = useRef(options);
  useEffect(() => {
    latest.current = options;
  });
  const identity =
    enabled && JSON.stringify([identityOf(options), options.servers?.map(identityOf), options.clientId]);

  // Options are new objects on each render, and `identity` stands for them.
  const owned = useMemo(() => {
    const following = <Options extends Server>(first: Options, find: () => Server | undefined): Options => ({
      ...first,
      credentials:
        first.credentials && ((attempt) => (find()?.credentials ?? first.credentials)?.(attempt) ?? {}),
    });
    const servers = options.servers?.map((server, index) =>
      (server as Server).credentials
        ? following(server as Server, () => latest.current.servers?.[index] as Server)
        : server,
    );
    if (!enabled) return lease(undefined);
    return given ? undefined : lease({ ...following(options, () => latest.current), servers });
  }, [given, identity]);
  useEffect(() => owned?.mount(), [owned]);

  return createElement(
    Provided.Provider,
    { value: given ?? owned?.client },
    createElement(Revive, { owned }),
    children,
  );
}

/** React 18 warns of a layout effect on a server. */
const useEarliestEffect = typeof document === 'undefined' ? useEffect : useLayoutEffect;

/** `<Activity>` shows a tree again with the client that it closed. As the first child, this runs ahead of their effects. */
function Revive({ owned }: { owned: Lease | undefined }): null {
  useEarliestEffect(() => owned?.revive(), [owned]);
  return null;
}

/** Who connects where. */
function identityOf(server: string | Server): unknown {
  if (typeof server === 'string' || isUrlObject(server)) return `${server}`;
  const { url, login, passcode, virtualHost, connectHeaders, credentials } = server;
  return [url, login, passcode, virtualHost, connectHeaders, !credentials];
}

interface Lease {
  readonly client: PendingClient;
  mount(): () => void;
  revive(): void;
}

/**
 * A client that lives while it is mounted, and that never connects if it has no options. StrictMode unmounts and
 * mounts again at once, which it outlasts.
 */
function lease(options: ClientOptions | undefined): Lease {
  const { client, start } = prepareClient(options ?? {});
  let state: 'new' | 'mounted' | 'unmounted' | 'closed' = 'new';
  const open = (): void => {
    start(!!options);
    state = 'mounted';
  };
  const closeIfUnmounted = (): void => {
    if (state !== 'unmounted') return;
    state = 'closed';
    client.close();
  };
  return {
    client,
    revive: () => void (state === 'closed' && open()),
    mount() {
      if (state === 'new') open();
      state = 'mounted';
      return () => {
        state = 'unmounted';
        microtask(closeIfUnmounted);
      };
    },
  };
}

/** The client of the nearest {@link StompProvider}. */
export function useClient(): PendingClient {
  const client = useContext(Provided);
  if (!client) throw new Error('The stomp-actors hooks need a <StompProvider> above them');
  return client;
}

/** The client's `state`. The component renders again when that changes. On a server it is `connecting`. */
export function useConnectionState(): PendingClient['state'] {
  const client = useClient();
  const subscribe = useCallback((changed: () => void) => client.on('state', changed), [client]);
  return useSyncExternalStore(
    subscribe,
    () => client.state,
    () => 'connecting',
  );
}
