// What the clients send and receive. It runs in Node and in a browser.
const NAMES = [
  'Ada Lovelace',
  'Grace Hopper',
  'Zoë Müller',
  'Alan Turing',
  'Mary Somerville',
  '山田 太郎',
  'Tim',
  'Edsger Dijkstra',
];

/** JSON of 100 to 250 bytes. A quarter of it is not ASCII. */
export const TEXTS = Array.from({ length: 1024 }, (_, n) =>
  JSON.stringify({
    id: 100_000 + n,
    customer: NAMES[n % NAMES.length],
    total: 10.25 + n,
    currency: 'EUR',
    status: 'accepted',
    note: 'Leave it at the door. '.repeat(7).slice(0, 6 + ((n * 37) % 130)),
  }),
);

export const textFor = (number) => TEXTS[number % TEXTS.length];
export const idFor = (number) => `order-${number}`;

/** Producers differ in the headers that they set. */
const OWN_HEADERS = [
  (n) => [`order-id:${idFor(n)}`],
  (n) => [`correlation-id:${(n * 7919).toString(36)}`, 'reply-to:/queue/answers', `order-id:${idFor(n)}`],
  (n) => [`order-id:${idFor(n)}`, `tenant:${'north-west'.slice(0, 3 + (n % 7))}`, 'type:OrderPlaced'],
  (n) => [`traceparent:00-${`${n}`.padStart(32, 'a')}-00f067aa0ba902b7-01`, `order-id:${idFor(n)}`],
];

const head = (subscription, number, own) =>
  [
    'MESSAGE',
    ...own,
    'expires:0',
    'destination:/queue/orders',
    `subscription:${subscription}`,
    'priority:4',
    `message-id:ID\\cbroker-36329-1797548532955-5\\c9\\c-1\\c1\\c${number}`,
    'persistent:true',
    `timestamp:${1_797_548_569_682 + number}`,
    '\n',
  ].join('\n');

/** A text MESSAGE as ActiveMQ sends it, with one of four sets of header names. */
export function everydayMessage(subscription, number, acks) {
  const own = OWN_HEADERS[(Math.imul(number, 2_654_435_761) >>> 16) % 4](number);
  const ack = acks ? [`ack:ID\\cbroker-36329-1797548532955-7\\c${number}`] : [];
  return Buffer.from(
    `${head(subscription, number, [...ack, 'content-type:application/json', ...own])}${textFor(number)}\0\n`,
  );
}

/** A MESSAGE of bytes with eight headers. */
export function message(subscription, number, size, unsized) {
  const lines = head(subscription, 100_000 + number, unsized ? [] : [`content-length:${size}`]);
  return Buffer.concat([Buffer.from(lines), Buffer.alloc(size, 'x'), Buffer.from('\0\n')]);
}
