import org.apache.activemq.artemis.core.server.embedded.EmbeddedActiveMQ;
import org.apache.activemq.artemis.spi.core.security.ActiveMQJAASSecurityManager;

/** Runs Artemis on the instance that `artemis create` made in the folder `artemis.instance`. */
public class ArtemisBroker {
  public static void main(String[] args) throws Exception {
    String etc = System.getProperty("artemis.instance") + "/etc/";
    System.setProperty("java.security.auth.login.config", etc + "login.config");
    new EmbeddedActiveMQ()
        .setConfigResourcePath("file:" + etc + "broker.xml")
        .setSecurityManager(new ActiveMQJAASSecurityManager("activemq"))
        .start();
    Thread.currentThread().join();
  }
}
