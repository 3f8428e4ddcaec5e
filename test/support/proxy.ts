import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** A loopback proxy in front of `url` that harms its connections on demand. */
export async function startProxy(url, port = 0) {
  const target = new URL(url);
  const links = new Set();
  const server = createServer((client) => {
    const broker = connect(Number(target.port), '127.0.0.1');
    const link = { client, broker, up: 'pass', down: 'pass' };
    const end = () => {
      links.delete(link);
      client.destroy();
      broker.destroy();
    };
    const relay = (from, to, direction) => {
      // TCP never resumes after a hole, so a direction that has lost bytes stays silent whatever comes next.
      let lostBytes = false;
      from.setNoDelay().on('error', end);
      from
        .on('end', () => (link[direction] === 'silent' ? undefined : to.end()))
        .on('close', () => to.end(end));
      from.on('data', async (chunk) => {
        const mode = link[direction];
        lostBytes ||= mode === 'silent';
        if (lostBytes) return;
        if (mode === 'cut') return void to.write(chunk.subarray(0, chunk.length >> 1), end);
        if (mode === 'pass') return void to.write(chunk);
        link[direction] = 'pass';
        from.pause();
        let at = 0;
        if (mode === 'stall') await new Promise((resume) => setTimeout(resume, 150));
        for (; mode === 'fragment' && at < Math.min(chunk.length, 600); at += 3) {
          to.write(chunk.subarray(at, at + 3));
          await new Promise(setImmediate);
        }
        to.write(chunk.subarray(at));
        from.resume();
      });
    };
    links.add(link);
    relay(client, broker, 'up');
    relay(broker, client, 'down');
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  const drop = (which = 'all') => {
    const all = [...links];
    for (const { client } of { all, oldest: all.slice(0, 1), newest: all.slice(-1) }[which]) client.destroy();
  };
  const front = new URL(url);
  front.port = `${server.address().port}`;
  return {
    url: front.href,
    /** Set a link's `up` or `down` to `cut`, `silent`, `stall` or `fragment`. */
    links,
    drop,
    close() {
      server.close();
      drop();
    },
  };
}
