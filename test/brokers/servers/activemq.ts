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

function startFromMaven(folder, schemes, flags = []) {
  requireInstalled('ActiveMQ Classic from Maven', `${cache}/classic/classes/ClassicBroker.class`);
  return start(
    [...flags, '-cp', `${cache}/${folder}/lib/*:${cache}/classic/classes`, 'ClassicBroker'],
    schemes,
  );
}

export const startActiveMq6 = ({ sendFailIfNoSpace = false } = {}) =>
  startFromMaven('classic', ['stomp', 'tcp'], [`-DsendFailIfNoSpace=${sendFailIfNoSpace}`]);

/** Neither of the others has a WebSocket connector. */
export const startActiveMqWithWebSocket = () => startFromMaven('classic-websocket', ['stomp', 'ws']);

/** An active broker and its standby, on one store. */
export async function startActiveMqPair() {
  requireInstalled('ActiveMQ Classic from Maven', `${cache}/classic/classes/ClassicPairMember.class`);
  const directories = [scratchDirectory('activemq'), scratchDirectory('activemq')];
  const nodes = Object.values(await freePorts('active', 'standby')).map((port, index) => {
    const url = `stomp://127.0.0.1:${port}`;
    const classPath = `${cache}/classic/lib/*:${cache}/classic/classes`;
    const args = [...QUICK_JVM, '-cp', classPath, 'ClassicPairMember', `${directories[0]}/store`, url];
    const directory = directories[index];
    return {
      ...serverProcess({ name: 'ActiveMQ Classic', command: 'java', args, directory, ports: [port] }),
      url,
    };
  });
  await nodes[0].start();
  await nodes[1].launch();
  return { nodes, stop: () => nodes[1].stop().then(nodes[0].stop) };
}
