import { freePorts } from '../../support/ports.js';
import { cache, QUICK_JVM, requireInstalled, scratchDirectory, serverProcess } from './server-process.js';

const DEBIAN_HOME = '/usr/share/activemq';
export const JMS_CLASS_PATH = `${cache}/jms/lib/*:${cache}/jms/classes`;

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

/** Debian's build has no WebSocket connector, so this one comes from Maven. */
export function startActiveMqWithWebSocket() {
  requireInstalled('ActiveMQ Classic with WebSocket', `${cache}/jms/classes/ClassicBroker.class`);
  return start(['-cp', JMS_CLASS_PATH, 'ClassicBroker'], ['stomp', 'ws']);
}
