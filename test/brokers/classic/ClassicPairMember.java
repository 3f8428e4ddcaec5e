import java.io.File;
import java.net.URI;
import org.apache.activemq.broker.BrokerService;
import org.apache.activemq.broker.TransportConnector;
import org.apache.activemq.store.kahadb.KahaDBPersistenceAdapter;

/** One of an active and standby pair. Arguments: the directory that both share, and its own STOMP URL. */
public class ClassicPairMember {
  public static void main(String[] args) throws Exception {
    KahaDBPersistenceAdapter store = new KahaDBPersistenceAdapter();
    store.setDirectory(new File(args[0]));
    store.getLocker().setLockAcquireSleepInterval(1000);
    // A connector that is added by its URI would accept sockets before the broker has the lock.
    TransportConnector connector = new TransportConnector();
    connector.setUri(new URI(args[1]));
    BrokerService broker = new BrokerService();
    broker.setBrokerName("pair");
    broker.setUseJmx(false);
    broker.setPersistenceAdapter(store);
    broker.addConnector(connector);
    broker.start();
    broker.waitUntilStopped();
  }
}
