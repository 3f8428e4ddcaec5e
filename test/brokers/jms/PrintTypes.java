import jakarta.jms.BytesMessage;
import jakarta.jms.Connection;
import jakarta.jms.Message;
import jakarta.jms.MessageConsumer;
import jakarta.jms.Session;
import jakarta.jms.TextMessage;
import java.nio.charset.StandardCharsets;
import java.util.HexFormat;
import org.apache.activemq.ActiveMQConnectionFactory;

/** Takes COUNT messages from QUEUE at URL and prints the JMS type and the bytes of each. */
public class PrintTypes {
  public static void main(String[] args) throws Exception {
    try (Connection connection = new ActiveMQConnectionFactory(args[0]).createConnection("guest", "guest")) {
      connection.start();
      Session session = connection.createSession(false, Session.AUTO_ACKNOWLEDGE);
      MessageConsumer consumer = session.createConsumer(session.createQueue(args[1]));
      for (int left = Integer.parseInt(args[2]); left > 0; left--) {
        System.out.println(describe(consumer.receive(20_000)));
      }
    }
  }

  static String describe(Message message) throws Exception {
    if (message instanceof TextMessage text) {
      return "text " + HexFormat.of().formatHex(text.getText().getBytes(StandardCharsets.UTF_8));
    }
    BytesMessage bytes = (BytesMessage) message;
    byte[] body = new byte[(int) bytes.getBodyLength()];
    bytes.readBytes(body);
    return "bytes " + HexFormat.of().formatHex(body);
  }
}
