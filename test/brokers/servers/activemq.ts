import { freePorts } from '../../support/ports.js';
import { cache, QUICK_JVM, requireInstalled, scratchDirectory, serverProcess } from './server-process.js';

const DEBIAN_HOME = '/usr/share/activemq';

async function start(launch, schemes) {
  const ports = await freePorts(...schemes);
  const directory = scratchDirectory('activemq');
  const urls = Object.fromEntries(
    schemes.map((scheme) => [scheme, `${scheme}://127.0.0.1:${ports[scheme]}`]),
  );
  const broker = serverProcess({
    name: 'ActiveMQ Classic',
    command: 'java',
    args: [
      ...QUICK_JVM,
      `-Dactivemq.base=${directory}`,
      ...launch,
      `broker:(${Object.values(urls).join()})?useJmx=false&schedulerSupport=true&dataDirectory=${directory}/data`,
    ],
    directory,
    ports: Object.values(ports),
  });
  await broker.start();
  return { ...broker, url: urls.stomp, jmsUrl: urls.tcp, wsUrl: urls.ws };
}

export function startActiveMq() {
  requireInstalled('ActiveMQ Classic (Debian package activemq)', `${DEBIAN_HOME}/bin/activemq.jar`);
  return start(
    [`-Dactivemq.home=${DEBIAN_HOME}`, '-jar', `${DEBIAN_HOME}/bin/activemq.jar`, 'start'],
    ['stomp', 'tcp'],
  );
}

function startFromMaven(folder, schemes) {
  requireInstalled('ActiveMQ Classic from Maven', `${cache}/classic/classes/ClassicBroker.class`);
  return start(['-cp', `${cache}/${folder}/lib/*:${cache}/classic/classes`, 'ClassicBroker'], schemes);
}

export const startActiveMq6 = () => startFromMaven('classic', ['stomp', 'tcp']);

/** Neither of the others has a WebSocket connector. */
export const startActiveMqWithWebSocket = () => startFromMaven('classic-websocket', ['stomp', 'ws']);
