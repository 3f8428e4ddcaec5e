import { execFile } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { freePort, freePorts } from '../../support/ports.js';
import { cache, requireInstalled, scratchDirectory, serverProcess } from './server-process.js';

const unpacked = (suite) => `${cache}/rabbitmq-${suite}/bin`;
/** The folder of each version's programs. `test/brokers/install` says so if the newest is missing. */
const VERSIONS = {
  '3.10': '/usr/lib/rabbitmq/bin',
  '4.0': unpacked('trixie'),
  newest: unpacked(existsSync(unpacked('forky')) ? 'forky' : 'trixie'),
};
// Idle Erlang schedulers spin by default, which starves the tests on a small machine.
const ERLANG_FLAGS = '+sbwt none +sbwtdcpu none +sbwtdio none -setcookie stomp-test';

/** Left to itself, Erlang starts a name server that outlives the broker. */
async function startNameServer() {
  const port = await freePort();
  const epmd = serverProcess({
    name: 'epmd',
    command: 'epmd',
    args: ['-port', `${port}`, '-address', '127.0.0.1'],
    directory: scratchDirectory('epmd'),
    ports: [port],
  });
  await epmd.start();
  return { ...epmd, port };
}

async function startNode({ bin, name, epmd, certificates, settings }) {
  const ports = await freePorts('stomp', 'tls', 'ws', 'amqp', 'erlang');
  const directory = scratchDirectory('rabbitmq');
  const save = (file, text) => {
    writeFileSync(join(directory, file), text);
    return join(directory, file);
  };
  const tls = certificates && [
    `stomp.listeners.ssl.1 = 127.0.0.1:${ports.tls}`,
    `ssl_options.cacertfile = ${save('ca.pem', certificates.ca)}`,
    `ssl_options.certfile = ${save('cert.pem', certificates.server.cert)}`,
    `ssl_options.keyfile = ${save('key.pem', certificates.server.key)}`,
    'ssl_options.verify = verify_peer',
    'ssl_options.fail_if_no_peer_cert = true',
  ];
  const configuration = [
    `listeners.tcp.1 = 127.0.0.1:${ports.amqp}`,
    `stomp.listeners.tcp.1 = 127.0.0.1:${ports.stomp}`,
    'web_stomp.tcp.ip = 127.0.0.1',
    `web_stomp.tcp.port = ${ports.ws}`,
    'distribution.listener.interface = 127.0.0.1',
    ...(tls ?? []),
    ...settings,
  ];
  const env = {
    HOME: directory,
    ERL_EPMD_PORT: `${epmd.port}`,
    ERL_EPMD_ADDRESS: '127.0.0.1',
    RABBITMQ_NODENAME: `${name}@localhost`,
    RABBITMQ_DIST_PORT: `${ports.erlang}`,
    RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS: ERLANG_FLAGS,
    RABBITMQ_CTL_ERL_ARGS: `${ERLANG_FLAGS} -kernel inet_dist_use_interface {127,0,0,1}`,
    RABBITMQ_CONFIG_FILE: save('rabbitmq.conf', `${configuration.join('\n')}\n`),
    RABBITMQ_ENABLED_PLUGINS_FILE: save('enabled_plugins', '[rabbitmq_stomp,rabbitmq_web_stomp].'),
    RABBITMQ_MNESIA_BASE: join(directory, 'data'),
    RABBITMQ_LOG_BASE: join(directory, 'log'),
  };
  const node = serverProcess({
    name: 'RabbitMQ',
    command: `${bin}/rabbitmq-server`,
    env,
    directory,
    ports: [ports.stomp, ports.ws],
  });
  await node.start();
  return {
    ...node,
    url: `stomp://127.0.0.1:${ports.stomp}`,
    amqpUrl: `amqp://127.0.0.1:${ports.amqp}`,
    tlsUrl: `stomps://localhost:${ports.tls}`,
    wsUrl: `ws://127.0.0.1:${ports.ws}/ws`,
    async control(...args) {
      return (await promisify(execFile)(`${bin}/rabbitmqctl`, args, { env: { ...process.env, ...env } }))
        .stdout;
    },
  };
}

export async function startRabbitCluster(
  size,
  { version = 'newest', certificates, textFrames = false, settings = [] } = {},
) {
  const bin = VERSIONS[version];
  requireInstalled(`RabbitMQ (${version})`, `${bin}/rabbitmq-server`);
  const epmd = await startNameServer();
  const joinFirst = [
    'cluster_formation.peer_discovery_backend = classic_config',
    'cluster_formation.classic_config.nodes.1 = node0@localhost',
  ];
  // In the default text mode, a body that is not UTF-8 breaks the WebSocket.
  const common = textFrames ? settings : [...settings, 'web_stomp.ws_frame = binary'];
  const nodes = [];
  for (let index = 0; index < size; index++) {
    nodes.push(
      await startNode({
        bin,
        name: `node${index}`,
        epmd,
        certificates,
        settings: [...common, ...(index ? joinFirst : [])],
      }),
    );
  }
  return {
    nodes,
    async stop() {
      await Promise.all(nodes.map((node) => node.stop()));
      await epmd.stop();
    },
  };
}

export async function startRabbit(options) {
  const { nodes, stop } = await startRabbitCluster(1, options);
  return { ...nodes[0], stop };
}
