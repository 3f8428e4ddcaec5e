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

const idOf = (subscription, number) => `T_${subscription}@@session-Qm9yZGVyLXNlc3Npb24tMQ@@${number}`;

const head = (subscription, number, own) =>
  [
    'MESSAGE',
    `subscription:${subscription}`,
    'destination:/queue/orders',
    `message-id:${idOf(subscription, number)}`,
    'redelivered:false',
    ...own,
    'persistent:true',
    '\n',
  ].join('\n');

/** A text MESSAGE as RabbitMQ sends it, with one of four sets of header names, and one of 1,000 customers. */
export function everydayMessage(subscription, number, { acks, quorum } = {}) {
  const mixed = Math.imul(number, 2_654_435_761) >>> 16;
  const text = textFor(number);
  const lines = [
    ...(acks ? [`ack:${idOf(subscription, number)}`] : []),
    ...OWN_HEADERS[mixed % 4](number),
    `customer:c${(mixed >> 2) % 1000}`,
    ...(quorum ? ['x-queue-type:quorum'] : []),
    'content-type:application/json',
    `content-length:${new TextEncoder().encode(text).length}`,
  ];
  return Buffer.from(`${head(subscription, number, lines)}${text}\0\n`);
}

/** A MESSAGE of bytes with seven headers. */
export function message(subscription, number, size, unsized) {
  const lines = head(subscription, 100_000 + number, unsized ? [] : [`content-length:${size}`]);
  return Buffer.concat([Buffer.from(lines), Buffer.alloc(size, 'x'), Buffer.from('\0\n')]);
}

const decoder = new TextDecoder();

/** The text of a stompjs message. Its own `body` makes a new decoder each time. */
export const textOf = (received) => decoder.decode(received.binaryBody);
