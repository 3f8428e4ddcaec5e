import { execFile } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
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
 * An instance as `artemis create` makes it, on other ports. `acceptor` adds settings to its STOMP acceptor.
 * The `newest` version comes without that tool, and without OpenWire, so it runs on the same files.
 */
export async function startArtemis({ newest = false, acceptor = '' } = {}) {
  const home = `${cache}/artemis`;
  requireInstalled('ActiveMQ Artemis', `${home}/bin/artemis`);
  const ports = await freePorts('stomp', 'core');
  const directory = scratchDirectory('artemis');
  const instance = `${directory}/instance`;
  const flags = `--silent --force --user guest --password guest --require-login --host 127.0.0.1
    --default-port ${ports.core} --nio --no-autotune --no-web --no-amqp-acceptor --no-mqtt-acceptor --no-hornetq-acceptor`;
  await promisify(execFile)(`${home}/bin/artemis`, ['create', ...flags.split(/\s+/), instance]);
  const settings = `${instance}/etc/broker.xml`;
  writeFileSync(
    settings,
    readFileSync(settings, 'utf8')
      .replace('127.0.0.1:61613?', `127.0.0.1:${ports.stomp}?${acceptor}`)
      .replace('</address-settings>', `${FIXED}</address-settings>`),
  );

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
  await broker.start();
  return {
    ...broker,
    url: `stomp://127.0.0.1:${ports.stomp}`,
    wsUrl: `ws://127.0.0.1:${ports.stomp}`,
    jmsUrl: `tcp://127.0.0.1:${ports.core}`,
  };
}
