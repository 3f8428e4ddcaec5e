package chat;

import java.security.Principal;
import java.util.Map;
import java.util.UUID;
import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.EnableAutoConfiguration;
import org.springframework.context.annotation.Configuration;
import org.springframework.context.annotation.Import;
import org.springframework.core.task.SyncTaskExecutor;
import org.springframework.http.server.ServerHttpRequest;
import org.springframework.messaging.Message;
import org.springframework.messaging.MessageChannel;
import org.springframework.messaging.MessageDeliveryException;
import org.springframework.messaging.handler.annotation.MessageMapping;
import org.springframework.messaging.handler.annotation.SendTo;
import org.springframework.messaging.simp.annotation.SendToUser;
import org.springframework.messaging.simp.annotation.SubscribeMapping;
import org.springframework.messaging.simp.config.ChannelRegistration;
import org.springframework.messaging.simp.config.MessageBrokerRegistry;
import org.springframework.messaging.simp.stomp.StompCommand;
import org.springframework.messaging.simp.stomp.StompHeaderAccessor;
import org.springframework.messaging.support.ChannelInterceptor;
import org.springframework.messaging.support.MessageHeaderAccessor;
import org.springframework.scheduling.concurrent.ThreadPoolTaskScheduler;
import org.springframework.stereotype.Controller;
import org.springframework.web.socket.WebSocketHandler;
import org.springframework.web.socket.config.annotation.EnableWebSocketMessageBroker;
import org.springframework.web.socket.config.annotation.StompEndpointRegistry;
import org.springframework.web.socket.config.annotation.WebSocketMessageBrokerConfigurer;
import org.springframework.web.socket.server.support.DefaultHandshakeHandler;

/**
 * Spring with its stock size limits, a token check and some handlers. It runs the simple broker with
 * frames kept in order, or with `-Drelay.port` a relay to a real broker, with stock settings.
 */
@Configuration
@EnableAutoConfiguration
@EnableWebSocketMessageBroker
@Import(ChatServer.Handlers.class)
public class ChatServer implements WebSocketMessageBrokerConfigurer {
  static final Integer RELAY_PORT = Integer.getInteger("relay.port");

  public static void main(String[] args) {
    SpringApplication.run(ChatServer.class, args);
  }

  @Override
  public void registerStompEndpoints(StompEndpointRegistry registry) {
    registry.addEndpoint("/ws").setAllowedOriginPatterns("*");
    registry.addEndpoint("/guests").setAllowedOriginPatterns("*").setHandshakeHandler(new GuestNames());
    registry.addEndpoint("/sockjs").setAllowedOriginPatterns("*").withSockJS();
  }

  @Override
  public void configureMessageBroker(MessageBrokerRegistry registry) {
    registry.setApplicationDestinationPrefixes("/app");
    if (RELAY_PORT != null) {
      registry.enableStompBrokerRelay("/topic", "/queue").setRelayPort(RELAY_PORT);
      return;
    }
    ThreadPoolTaskScheduler scheduler = new ThreadPoolTaskScheduler();
    scheduler.initialize();
    registry.enableSimpleBroker("/topic", "/queue")
        .setTaskScheduler(scheduler)
        .setHeartbeatValue(new long[] {500, 500});
    registry.setPreservePublishOrder(true);
  }

  @Override
  public void configureClientInboundChannel(ChannelRegistration registration) {
    // Handling frames on the socket's thread keeps SUBSCRIBE ahead of the SEND that follows it.
    if (RELAY_PORT == null) registration.executor(new SyncTaskExecutor());
    registration.interceptors(new TokenCheck());
  }

  /** "Bearer valid-NAME" signs in as NAME, any other token is refused, and none is anonymous. Secrets are denied. */
  static class TokenCheck implements ChannelInterceptor {
    static final String PREFIX = "Bearer valid-";

    @Override
    public Message<?> preSend(Message<?> message, MessageChannel channel) {
      StompHeaderAccessor frame = MessageHeaderAccessor.getAccessor(message, StompHeaderAccessor.class);
      if (String.valueOf(frame.getDestination()).contains("secret")) throw new MessageDeliveryException("Denied");
      String token = frame.getFirstNativeHeader("Authorization");
      if (frame.getCommand() != StompCommand.CONNECT || token == null) return message;
      if (!token.startsWith(PREFIX)) throw new MessageDeliveryException("Bad token");
      frame.setUser(() -> token.substring(PREFIX.length()));
      return message;
    }
  }

  /** The usual set-up for guests, which lets `/user` destinations work without a login. */
  static class GuestNames extends DefaultHandshakeHandler {
    @Override
    protected Principal determineUser(ServerHttpRequest request, WebSocketHandler handler, Map<String, Object> attributes) {
      String name = UUID.randomUUID().toString();
      return () -> name;
    }
  }

  record Order(String item, int count) {}

  @Controller
  static class Handlers {
    @MessageMapping("/shout")
    @SendTo("/topic/shouts")
    String shout(String text) {
      return text.toUpperCase();
    }

    @SubscribeMapping("/greeting")
    String greeting() {
      return "welcome";
    }

    @MessageMapping("/order")
    @SendTo("/topic/orders")
    String order(Order order) {
      return order.item() + " x " + order.count();
    }

    @MessageMapping("/whoami")
    @SendToUser("/queue/name")
    String whoami(Principal user) {
      return user.getName();
    }
  }
}
