import { toText } from '../protocol/bytes.js';
import type { StompError } from '../protocol/errors.js';
import { invalidOption } from '../protocol/invalid-option.js';

/** A server's URL, taken apart. */
export interface Endpoint {
  readonly kind: 'tcp' | 'webSocket' | 'other';
  readonly secure: boolean;
  readonly host: string;
  readonly port: number;
  /** The URL to dial: no credentials, but with its query. */
  readonly url: string;
  /** The URL to show: no query either, as that may hold a token. */
  readonly name: string;
  readonly login?: string;
  readonly passcode?: string;
  readonly virtualHost?: string;
}

const TCP_SCHEME = /^(stomps?|tcp|ssl|stomp(\+nio)?(\+ssl)?)$/;

/** React Native's URL class knows only `http`, so URLs are read here. No part may hold a tab or a line break. */
const URL_PARTS =
  /^([a-z][a-z\d+.-]*):\/\/(?:([^/?#\t\n\r]*)@)?(\[[\da-f:.]+\]|[^\s:/?#@[\]\\<>^|]+)(?::(\d*))?(\/[^?#\t\n\r]*)?(\?[^#\t\n\r]*)?(?:#(.*))?$/i;

/** No error here quotes the URL, because it may hold a password. */
export function invalidUrl(problem: string): StompError {
  return invalidOption('url', problem);
}

/** Not `instanceof`: the class differs between realms, and may be missing. */
export function isUrlObject(value: unknown): value is { href: string } {
  return typeof (value as { href?: unknown } | undefined)?.href === 'string';
}

/** `keepHttp`: someone else dials it, such as SockJS, so `http` does not stand for `ws`. */
export function parseEndpoint(given: string | { href: string }, keepHttp = false): Endpoint {
  const parts = URL_PARTS.exec(absolute(tidy(isUrlObject(given) ? given.href : given.trim())));
  if (!parts) throw invalidUrl('must look like stomp://host:61613, with any credentials percent-encoded');
  const [, givenScheme = '', userInfo = '', givenHost = '', givenPort, path = '', query = '', hash] = parts;
  const scheme = keepHttp
    ? givenScheme.toLowerCase()
    : givenScheme.toLowerCase().replace(/^http(s?)$/, 'ws$1');
  const kind = TCP_SCHEME.test(scheme) ? 'tcp' : /^wss?$/.test(scheme) ? 'webSocket' : 'other';
  const search = query === '?' ? '' : query;
  if (path.includes('@') || hash || (kind === 'tcp' && search)) {
    throw invalidUrl('has an unexpected @, ? or #: percent-encode credentials, and pass settings as options');
  }

  const secure = /^(stomps|wss|https)$|ssl$/.test(scheme);
  const defaultPort = kind === 'tcp' ? (secure ? 61614 : 61613) : secure ? 443 : 80;
  const port = givenPort ? Number(givenPort) : defaultPort;
  if (port > 65_535) throw invalidUrl('has a port above 65535');
  const web = /^(ws|http)s?$/.test(scheme);
  const host = web ? givenHost.toLowerCase() : givenHost;
  const origin = `${scheme}://${host}${kind === 'tcp' || (givenPort && !(web && port === defaultPort)) ? `:${port}` : ''}`;
  const name = kind === 'tcp' ? origin : origin + (path || (web ? '/' : ''));
  const [login = '', ...passcode] = userInfo.split(':');
  return {
    kind,
    secure,
    host: host.replace(/^\[|\]$/g, ''),
    port,
    url: name + search,
    name,
    login: decoded(login),
    passcode: decoded(passcode.join(':')),
    virtualHost: kind === 'tcp' ? decoded(path.slice(1)) : undefined,
  };
}

/**
 * Normalizes a web URL that is written in an odd way, such as `ws:host` or with backslashes. The platform's
 * URL parser knows all such forms.
 */
function tidy(text: string): string {
  const ordinary = /^[a-z]+:\/\//i.test(text) && /^[\w.:[\]-]+$/.test(URL_PARTS.exec(text)?.[3] ?? '');
  // `ws:61613` is a host and a port. The parser would drop a line break, and so change a password.
  if (ordinary || !/^[\0- ]*(ws|http)s?:(?!\d+(\/|$))[^\t\n\r]+$/i.test(text)) return text;
  try {
    return new URL(text).href;
  } catch {
    return text;
  }
}

function absolute(text: string): string {
  if (/^[^/?#]*:\/\//.test(text)) return text;
  if (/^[^/?#]+:\d+(\/[^?#]*)?$/.test(text)) return `stomp://${text}`;
  if (!/^\.{0,2}\//.test(text)) return text;
  const base = globalThis.location?.href;
  if (!base)
    throw invalidUrl(
      'is relative, which works only on a web page, where there is a location: give it a scheme and a host',
    );
  return new URL(text, base).href;
}

function decoded(text: string): string | undefined {
  try {
    return decodeURIComponent(text) || undefined;
  } catch {
    throw invalidUrl('has an invalid % escape: percent-encode credentials');
  }
}

/** The names and values of a query. React Native's URLSearchParams cannot read one. */
export function queryPairs(query: string): [string, string][] {
  const plain = (text: string): string =>
    text.replace(/(%[\da-f]{2})+/gi, (escaped) =>
      toText(Uint8Array.from(escaped.split('%').slice(1), (hex) => Number.parseInt(hex, 16))),
    );
  return query.split('&').flatMap((pair) => {
    const [name = '', ...value] = pair.split('=');
    return name ? [[plain(name.trim()), plain(value.join('=').trim())] as [string, string]] : [];
  });
}
