import org.apache.activemq.broker.BrokerFactory;
import org.apache.activemq.broker.BrokerService;

/** Runs ActiveMQ Classic from a broker URI. */
public class ClassicBroker {
  public static void main(String[] args) throws Exception {
    BrokerService broker = BrokerFactory.createBroker(args[0]);
    broker.start();
    broker.waitUntilStopped();
  }
}
