import { execFile } from 'node:child_process';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { promisify } from 'node:util';
import { freePorts } from '../../support/ports.js';
import { cache, QUICK_JVM, requireInstalled, scratchDirectory, serverProcess } from './server-process.js';

/** Under `fixed.`, nothing is created by being used. Under `/queue/full.`, an address refuses sends past 20 kB. */
const FIXED = `<address-setting match="fixed.#">
  <auto-create-queues>false</auto-create-queues><auto-create-addresses>false</auto-create-addresses>
</address-setting>
<address-setting match="/queue/full.#">
  <address-full-policy>FAIL</address-full-policy><max-size-bytes>20000</max-size-bytes><page-size-bytes>10000</page-size-bytes>
</address-setting>`;

/**
 * An instance as `artemis create` makes it, on other ports. `acceptor` adds settings to its STOMP acceptor, and
 * `edits` changes its files, by their names. The `newest` version comes without that tool, and without OpenWire, so
 * it runs on the same files.
 */
export async function startArtemis(options) {
  const broker = await createArtemis(options);
  await broker.start();
  return broker;
}

/** Two nodes: a primary and its backup on one store if they are a `pair`, and otherwise a cluster. */
export async function startArtemisNodes({ pair }) {
  const ports = [await freePorts('stomp', 'core'), await freePorts('stomp', 'core')];
  const store = scratchDirectory('artemis-store');
  const redistribute = (xml) =>
    xml.replace('<address-setting match="#">', '$&<redistribution-delay>0</redistribution-delay>');
  const nodes = [];
  for (const index of [0, 1]) {
    const more = `--name node${index} --clustered --cluster-user cluster --cluster-password cluster --max-hops 1
      --static-cluster tcp://127.0.0.1:${ports[1 - index].core}
      ${pair ? `--shared-store --failover-on-shutdown --data ${store} ${index ? '--backup' : ''}` : ''}`;
    nodes.push(
      await createArtemis({ newest: true, ports: ports[index], more, edits: { 'broker.xml': redistribute } }),
    );
  }
  await nodes[0].start();
  await (pair ? nodes[1].launch() : nodes[1].start());
  return {
    nodes,
    stop: () =>
      nodes[1]
        .stop()
        .then(nodes[0].stop)
        .then(() => rmSync(store, { recursive: true })),
  };
}

async function createArtemis({ newest = false, acceptor = '', more = '', edits = {}, ports: given } = {}) {
  const home = `${cache}/artemis`;
  requireInstalled('ActiveMQ Artemis', `${home}/bin/artemis`);
  const ports = given ?? (await freePorts('stomp', 'core'));
  const directory = scratchDirectory('artemis');
  const instance = `${directory}/instance`;
  const flags = `--silent --force --user guest --password guest --require-login --host 127.0.0.1 ${more}
    --default-port ${ports.core} --nio --no-autotune --no-web --no-amqp-acceptor --no-mqtt-acceptor --no-hornetq-acceptor`;
  await promisify(execFile)(`${home}/bin/artemis`, ['create', ...flags.split(/\s+/), instance]);
  const edit = (name, change) =>
    writeFileSync(`${instance}/etc/${name}`, change(readFileSync(`${instance}/etc/${name}`, 'utf8')));
  edit('broker.xml', (xml) =>
    xml
      .replace('127.0.0.1:61613?', `127.0.0.1:${ports.stomp}?${acceptor}`)
      .replace('</address-settings>', `${FIXED}</address-settings>`),
  );
  for (const name in edits) edit(name, edits[name]);

  const script = {
    command: `${instance}/bin/artemis`,
    args: ['run'],
    env: { JAVA_ARGS: QUICK_JVM.join(' ') },
  };
  const classPath = `${cache}/artemis-embedded/lib/*:${cache}/artemis-embedded/classes`;
  const embedded = {
    command: 'java',
    args: [...QUICK_JVM, `-Dartemis.instance=${instance}`, '-cp', classPath, 'ArtemisBroker'],
  };
  const broker = serverProcess({
    name: 'Artemis',
    ...(newest ? embedded : script),
    directory,
    ports: Object.values(ports),
  });
  return {
    ...broker,
    url: `stomp://127.0.0.1:${ports.stomp}`,
    wsUrl: `ws://127.0.0.1:${ports.stomp}`,
    jmsUrl: `tcp://127.0.0.1:${ports.core}`,
  };
}
