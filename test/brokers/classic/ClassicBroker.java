import org.apache.activemq.broker.BrokerFactory;
import org.apache.activemq.broker.BrokerService;
import org.apache.activemq.broker.region.policy.PolicyEntry;
import org.apache.activemq.broker.region.policy.PolicyMap;
import org.apache.activemq.broker.region.policy.VMPendingQueueMessageStoragePolicy;
import org.apache.activemq.command.ActiveMQQueue;

/** Runs ActiveMQ Classic from a broker URI. A queue under `full.` is full at 20 kB. */
public class ClassicBroker {
  public static void main(String[] args) throws Exception {
    BrokerService broker = BrokerFactory.createBroker(args[0]);
    PolicyEntry full = new PolicyEntry();
    full.setMemoryLimit(20_000);
    full.setPendingQueuePolicy(new VMPendingQueueMessageStoragePolicy());
    PolicyMap policies = new PolicyMap();
    policies.put(new ActiveMQQueue("full.>"), full);
    broker.setDestinationPolicy(policies);
    broker.getSystemUsage().setSendFailIfNoSpace(Boolean.getBoolean("sendFailIfNoSpace"));
    broker.start();
    broker.waitUntilStopped();
  }
}
