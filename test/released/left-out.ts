// The released tests that are not run against today's build, by file and by the start of the test's full name.

/** These tests all begin with two cut links. `second-connection.test.ts` shows the same after an ERROR. */
const afterTwoCuts = (file) =>
  [
    ...['a dead letter', 'a reply'].flatMap((what) =>
      ['goes on a second', 'shares that', 'has that'].map(
        (test) => `${what}, after two connections have ended under one, > ${test}`,
      ),
    ),
    ...[
      'goes to',
      'is not',
      'does not',
      'is part',
      'with {"as":"rabbitmq"} takes a requeue to /queue/more',
      'with {"as":"activemq"} takes a requeue to /queue/more',
    ].map((test) => `the second connection > ${test}`),
    'on the second connection',
  ].map((test) => ({
    file,
    test,
    wrong: 'Two closes without an ERROR moved a destination to the second connection.',
  }));

/** They expect a result that was wrong, and has been corrected. */
export const CORRECTED = {
  cb5b35b: [
    {
      file: 'actors/network',
      test: 'refuses the options {"url":"http://127.0.0.1"}',
      wrong: 'An http:// URL was refused. It stands for ws://, so this test would dial port 80.',
    },
  ],
  '741e2a6': [
    {
      file: 'client/publishing/outbox',
      test: 'a publish > gets BUFFER_FULL once the unconfirmed ones reach the bound',
      wrong: 'Sends that fitted in buffers.outbound with cb5b35b were refused.',
    },
    {
      file: 'client/connecting/receipts',
      test: 'an ERROR that quotes the fault > such as inequivalent arg',
      wrong: 'A publish to an existing quorum queue was refused, unless it repeated x-queue-type.',
    },
    ...['rabbitmq, and fails alone (0)', 'plain, and fails alone (1)', 'rabbitmq, and fails alone (3)'].map(
      (row) => ({
        file: 'client/publishing/outbox',
        test: `a frame that makes the broker close without an ERROR > is found on ${row}`,
        wrong: 'A body of three bytes was said to be too large, perhaps.',
      }),
    ),
    ...afterTwoCuts('client/consuming/follow-ups'),
  ],
  '2a61d01': [
    ...afterTwoCuts('client/publishing/second-connection'),
    ...[
      'a refused send under a client id > fails unwritten after three',
      'the delay before reconnecting > does not grow over a refused send',
    ].map((test) => ({
      file: 'client/publishing/refusals',
      test,
      wrong: 'A send under a client id was blocked, though it could have moved.',
    })),
    ...[
      'a refused send under a client id > costs no more connections in a day',
      'a refused send in a transaction > costs no more connections in a day',
      'a refused send with a temporary reply-to > costs no more connections in a day',
      "RabbitMQ's inequivalent arg > costs few connections in a day",
    ].map((test) => ({
      file: 'client/publishing/refusals',
      test,
      wrong: 'A block grew to hours, though no message was near its delivery limit.',
    })),
    ...['fails all that waited if there was no', 'to bob leaves', 'ends the retries'].map((test) => ({
      file: 'client/users',
      test: `a change of user > ${test}`,
      wrong: 'A new name that nothing had announced, as a guest gets, was taken for another user.',
    })),
  ],
};

const PRIVATE_IN_ALL = [
  { file: 'cli/input' },
  { file: 'protocol/properties', test: 'reads any URL or refuses it' },
  { file: 'docs/manual', test: 'keeps every export, and documents each' },
  { file: 'docs/manual', test: 'lists every option and every error code' },
  { file: 'docs/manual', test: 'draws statechart' },
];

const PRIVATE_SINCE_741E2A6 = [
  ...PRIVATE_IN_ALL,
  { file: 'actors/relay-close' },
  { file: 'client/connecting/connecting', test: 'connecting > reads the retry parameters of a failover URL' },
  { file: 'client/connecting/heartbeats', test: 'lets 1,000 connections share a few wake-ups' },
  { file: 'client/connecting/heartbeats', test: 'adds nothing to a timeout' },
  { file: 'protocol/properties', test: 'gives text the length of its bytes' },
  { file: 'protocol/utf8' },
  { file: 'transport/bursts' },
];

/** They test private modules, or that a release's pages match its source, and so say nothing about today's build. */
export const NOT_PUBLIC = {
  cb5b35b: [
    ...PRIVATE_IN_ALL,
    { file: 'client/connecting', test: 'connecting > reads the retry parameters of a failover URL' },
    { file: 'protocol/properties', test: 'writes the same whether or not it reuses header lines' },
  ],
  '741e2a6': [
    ...PRIVATE_SINCE_741E2A6,
    // How writes are grouped on the socket, which no program can rely on.
    {
      file: 'client/connecting/receipts',
      test: 'receipts for a whole window in one read > let the first half',
    },
  ],
  '2a61d01': [
    ...PRIVATE_SINCE_741E2A6,
    { file: 'docs/layers' },
    // How many native timers there are, which no program can rely on.
    { file: 'client/publishing/pending', test: 'shares a native timer' },
    {
      file: 'client/publishing/pending',
      test: 'times out the publishes that are left on a shared native timer',
    },
  ],
};

export const leftOut = (commit) => [...CORRECTED[commit], ...NOT_PUBLIC[commit]];

/** `name` is the titles of the suites and of the test, joined by ` > `. */
export const covers = ({ file, test = '' }, path, name) =>
  path.endsWith(`/test/${file}.test.ts`) && name.startsWith(test);
