// One process of a ledger run. It must exit by itself once it is told to stop.
import { createHash } from 'node:crypto';
import { connect } from 'stomp-actors';

const { role, servers, defaults, input, output, headers, careless, deadLetters } = JSON.parse(
  process.argv[2],
);
const digest = (text) => createHash('sha1').update(text).digest('hex');
const sealed = (text) => Buffer.from(`${text}|${digest(text)}`);

function unsealed(body) {
  const [text, sum] = Buffer.from(body).toString().split('|');
  if (sum !== digest(text)) process.send({ corrupt: 1 });
  return text;
}

const IMPATIENT = {
  connectAttempts: Number.POSITIVE_INFINITY,
  reconnect: { initialDelay: 10, maxDelay: 150 },
  heartbeat: { send: 1000, receive: 1000 },
  firstFrameTimeout: 2000,
  receiptTimeout: 60_000,
};
const where = typeof servers === 'string' ? { url: servers } : { servers };
const client = await connect({ ...where, login: 'guest', passcode: 'guest', ...(!defaults && IMPATIENT) });
const publish = (destination, text) => client.publish(destination, sealed(text), { resend: true, headers });
client.on('error', (error) => process.send({ error: `${role}: ${error.code} ${error.message}` }));
client.on('connect', () => process.send({ reconnected: 1 }));

const sends = new Set();
if (role === 'worker') {
  const transform = async (message) => {
    if (careless) {
      message.ack();
      // The first try at one message is still at work when the kill comes, whatever the timing.
      if (!message.redelivered && message.text().startsWith('100 ')) await new Promise(() => {});
    }
    await publish(output, `done ${unsealed(message.body)}`);
  };
  await client.consume(input, transform, { concurrency: 100, retries: 5, headers });
} else if (role === 'consumer') {
  await client.consume(
    output,
    ({ body }) => void process.send({ seen: Number(unsealed(body).split(' ')[1]) }),
    { prefetch: 400, headers },
  );
} else if (deadLetters) {
  await client.consume(
    deadLetters,
    ({ body }) => void process.send({ deadLettered: Number(/\d+/.exec(unsealed(body))) }),
  );
}

process.on('message', async ({ from, to, stop }) => {
  for (let n = from; n < to; n++) {
    const sent = publish(input, `${n} ${'é\0'.repeat(n % 90)}`).then(
      () => process.send({ confirmed: n }),
      (error) => process.send({ rejected: `${n}: ${error.message}` }),
    );
    sends.add(sent);
    sent.then(() => sends.delete(sent));
  }
  if (!stop) return;
  await client.close();
  await Promise.all(sends);
  process.disconnect();
});
process.send({ ready: 1 });
