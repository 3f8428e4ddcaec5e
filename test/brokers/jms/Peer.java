import jakarta.jms.*;
import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.nio.charset.StandardCharsets;
import java.util.Collections;
import java.util.HexFormat;

/** A JMS program: `Peer core|openwire URL`. It answers each line of standard input with one of its own. */
public class Peer {
  static Connection connection;
  static Session session;

  public static void main(String[] args) throws Exception {
    ConnectionFactory factory = args[0].equals("core")
        ? new org.apache.activemq.artemis.jms.client.ActiveMQConnectionFactory(args[1])
        : new org.apache.activemq.ActiveMQConnectionFactory(args[1]);
    connection = factory.createConnection("guest", "guest");
    connection.start();
    session = connection.createSession(false, Session.AUTO_ACKNOWLEDGE);
    var input = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    var output = new PrintStream(System.out, true, StandardCharsets.UTF_8);
    for (String line; (line = input.readLine()) != null; ) {
      try {
        output.println("> " + run(line.split("\t", -1)));
      } catch (Exception error) {
        output.println("> failed " + error.toString().replace('\n', ' '));
      }
    }
    connection.close();
  }

  static String run(String[] words) throws Exception {
    Queue queue = session.createQueue(words[1]);
    return switch (words[0]) {
      case "send" -> send(queue, create(words[2], words[3]));
      case "receive" -> describe(receive(queue));
      case "request" -> request(queue, words[2], words[3]);
      case "serve" -> serve(queue, words[2]);
      default -> throw new IllegalArgumentException(words[0]);
    };
  }

  static String send(Destination destination, Message message) throws Exception {
    try (MessageProducer producer = session.createProducer(destination)) {
      producer.send(message);
    }
    return "sent";
  }

  static Message receive(Destination destination) throws Exception {
    try (MessageConsumer consumer = session.createConsumer(destination)) {
      return consumer.receive(10_000);
    }
  }

  /** Without a correlation id, says whether the reply names the request's message id. */
  static String request(Queue queue, String replyKind, String correlationId) throws Exception {
    Destination replies = switch (replyKind) {
      case "temporary queue" -> session.createTemporaryQueue();
      case "temporary topic" -> session.createTemporaryTopic();
      case "topic" -> session.createTopic("news" + System.nanoTime());
      default -> session.createQueue("replies" + System.nanoTime());
    };
    try (MessageConsumer consumer = session.createConsumer(replies)) {
      Message request = session.createTextMessage("ping");
      request.setJMSReplyTo(replies);
      if (!correlationId.isEmpty()) request.setJMSCorrelationID(correlationId);
      send(queue, request);
      Message reply = consumer.receive(10_000);
      String id = reply.getJMSCorrelationID();
      return describe(reply) + " for " + (request.getJMSMessageID().equals(id) ? "its message id" : id);
    }
  }

  /** Answers in capitals, with the request's `correlation id`, its `message id`, or `no id`. */
  static String serve(Queue queue, String id) throws Exception {
    Session own = connection.createSession(false, Session.AUTO_ACKNOWLEDGE);
    MessageProducer producer = own.createProducer(null);
    own.createConsumer(queue).setMessageListener(request -> {
      try {
        Message reply = own.createTextMessage(((TextMessage) request).getText().toUpperCase());
        if (id.equals("correlation id")) reply.setJMSCorrelationID(request.getJMSCorrelationID());
        if (id.equals("message id")) reply.setJMSCorrelationID(request.getJMSMessageID());
        producer.send(request.getJMSReplyTo(), reply);
      } catch (JMSException error) {
        error.printStackTrace();
      }
    });
    return "serving";
  }

  static Message create(String type, String content) throws Exception {
    switch (type) {
      case "text":
        return session.createTextMessage(content);
      case "object":
        return session.createObjectMessage(content);
      case "bytes":
        BytesMessage bytes = session.createBytesMessage();
        bytes.writeBytes(HexFormat.of().parseHex(content));
        return bytes;
      default:
        MapMessage map = session.createMapMessage();
        for (String name : content.split(",")) map.setString(name, name);
        return map;
    }
  }

  static String describe(Message message) throws Exception {
    if (message instanceof TextMessage text) return "text " + text.getText();
    if (message instanceof ObjectMessage object) return "object " + object.getObject();
    if (message instanceof BytesMessage bytes) {
      byte[] body = new byte[(int) bytes.getBodyLength()];
      bytes.readBytes(body);
      return "bytes " + HexFormat.of().formatHex(body);
    }
    if (!(message instanceof MapMessage map)) return "nothing";
    var names = new java.util.TreeSet<String>();
    for (Object name : Collections.list((java.util.Enumeration<?>) map.getMapNames())) {
      names.add(map.getString((String) name));
    }
    return "map " + String.join(",", names);
  }
}
