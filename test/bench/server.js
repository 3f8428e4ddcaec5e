// Replays ready-made frames and drops what it is sent, so that the client is what gets measured.
// It answers as RabbitMQ, so that the work of a dialect is measured too.
//   SUBSCRIBE /replay/COUNT/SIZE[/unsized]   streams that many messages
//   SUBSCRIBE /everyday/COUNT[/acks|/quorum] streams that many JSON messages with mixed headers
//   SUBSCRIBE /sink/COUNT                    says "ready", counts that many frames, says "done"
//   SUBSCRIBE /receipts                      says "ready", and from then on only answers receipts
//   SUBSCRIBE /echo                          answers each SEND with a message
import { once } from 'node:events';
import { createServer } from 'node:net';
import { FrameDecoder } from 'stomp-actors/protocol';
import { WebSocketServer } from 'ws';
import { everydayMessage, message } from './traffic.js';

function serve(write, framed) {
  const decoder = new FrameDecoder({ copy: false });
  let sink;
  let echo;
  let receiptsOnly = false;
  let rest = '';

  function confirm(chunk) {
    const text = rest + chunk.latin1Slice();
    const end = text.lastIndexOf('\0') + 1;
    let answers = '';
    for (let at = text.indexOf('\nreceipt:'); at !== -1 && at < end; at = text.indexOf('\nreceipt:', at + 9))
      answers += `RECEIPT\nreceipt-id:${text.slice(at + 9, text.indexOf('\n', at + 9))}\n\n\0`;
    rest = text.slice(end);
    if (answers) write([answers]);
  }

  async function replay(count, size, make) {
    const distinct = Math.max(1, Math.min(count, Math.floor(2 ** 20 / (size + 300))));
    const frames = Array.from({ length: distinct }, (_, n) => make(n));
    const block = Buffer.concat(frames);
    for (let left = count; left > 0; left -= distinct) {
      await write(framed || left < distinct ? frames.slice(0, left) : [block]);
    }
  }

  return (chunk) => {
    if (sink) {
      for (let at = chunk.indexOf(0); at !== -1; at = chunk.indexOf(0, at + 1)) sink.left--;
      if (sink.left > 0) return;
      write([message(sink.id, 1, 4)]);
      sink = undefined;
      return;
    }
    if (receiptsOnly) return confirm(chunk);
    const answers = [];
    for (const { command, headers } of decoder.decode(chunk).frames) {
      if (command === 'CONNECT')
        answers.push(
          'CONNECTED\nversion:1.2\nserver:RabbitMQ/4.3.6\nsession:1\nheart-beat:10000,10000\n\n\0\n',
        );
      if (headers.receipt) answers.push(`RECEIPT\nreceipt-id:${headers.receipt}\n\n\0`);
      if (command === 'SEND' && echo) answers.push(echo);
      if (command !== 'SUBSCRIBE') continue;
      const [, kind, count, size, unsized] = headers.destination.split('/');
      if (kind === 'replay')
        setImmediate(replay, Number(count), Number(size), (n) =>
          message(headers.id, n, Number(size), unsized),
        );
      if (kind === 'everyday')
        setImmediate(replay, Number(count), 175, (n) =>
          everydayMessage(headers.id, n, { acks: size === 'acks', quorum: size === 'quorum' }),
        );
      receiptsOnly = kind === 'receipts';
      if (kind === 'echo') echo = message(headers.id, 0, 100);
      if (kind === 'sink') sink = { id: headers.id, left: Number(count) };
      if (kind !== 'replay' && kind !== 'everyday') answers.push(message(headers.id, 0, 5));
    }
    if (answers.length > 0) write(framed ? answers : [answers.join('')]);
  };
}

function writer(socket, send) {
  socket.setNoDelay().on('error', () => {});
  return (pieces) => {
    socket.cork();
    for (const piece of pieces) send(piece);
    socket.uncork();
    return socket.writableNeedDrain && new Promise((drained) => socket.once('drain', drained));
  };
}

const tcp = createServer((socket) => {
  const write = writer(socket, (piece) => socket.write(piece));
  socket.on('data', serve(write, false));
  // Idle connections need the heart-beats that were agreed.
  const beats = setInterval(() => socket.write('\n'), 10_000);
  socket.on('close', () => clearInterval(beats));
}).listen({ port: 0, host: '127.0.0.1', backlog: 2048 });
const web = new WebSocketServer({ port: 0, host: '127.0.0.1' }).on('connection', (ws, { socket }) => {
  const write = writer(socket, (piece) => ws.send(piece, { binary: false }));
  ws.on('message', serve(write, true)).on('error', () => {});
});
await Promise.all([once(tcp, 'listening'), once(web, 'listening')]);
process.send({ tcp: `stomp://127.0.0.1:${tcp.address().port}`, ws: `ws://127.0.0.1:${web.address().port}` });
process.on('disconnect', () => process.exit());
