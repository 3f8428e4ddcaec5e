package chat;

import java.security.Principal;
import java.util.Map;
import java.util.Set;
import java.util.UUID;
import java.util.concurrent.ConcurrentHashMap;
import org.springframework.boot.SpringApplication;
import org.springframework.boot.autoconfigure.EnableAutoConfiguration;
import org.springframework.context.annotation.Bean;
import org.springframework.context.annotation.Configuration;
import org.springframework.context.annotation.Import;
import org.springframework.core.Ordered;
import org.springframework.core.annotation.Order;
import org.springframework.core.task.SyncTaskExecutor;
import org.springframework.messaging.Message;
import org.springframework.messaging.MessageChannel;
import org.springframework.messaging.handler.annotation.Header;
import org.springframework.messaging.handler.annotation.MessageMapping;
import org.springframework.messaging.handler.annotation.SendTo;
import org.springframework.messaging.simp.SimpMessageType;
import org.springframework.messaging.simp.SimpMessagingTemplate;
import org.springframework.messaging.simp.annotation.SendToUser;
import org.springframework.messaging.simp.config.ChannelRegistration;
import org.springframework.messaging.simp.config.MessageBrokerRegistry;
import org.springframework.messaging.simp.stomp.StompCommand;
import org.springframework.messaging.simp.stomp.StompHeaderAccessor;
import org.springframework.messaging.support.ChannelInterceptor;
import org.springframework.messaging.support.MessageHeaderAccessor;
import org.springframework.scheduling.concurrent.ThreadPoolTaskScheduler;
import org.springframework.security.authentication.BadCredentialsException;
import org.springframework.security.authentication.UsernamePasswordAuthenticationToken;
import org.springframework.security.authorization.AuthorizationManager;
import org.springframework.security.config.annotation.web.builders.HttpSecurity;
import org.springframework.security.config.annotation.web.socket.EnableWebSocketSecurity;
import org.springframework.security.core.userdetails.User;
import org.springframework.security.core.userdetails.UserDetails;
import org.springframework.security.core.userdetails.UserDetailsService;
import org.springframework.security.messaging.access.intercept.MessageMatcherDelegatingAuthorizationManager;
import org.springframework.security.messaging.web.csrf.XorCsrfChannelInterceptor;
import org.springframework.security.web.SecurityFilterChain;
import org.springframework.security.web.csrf.CsrfToken;
import org.springframework.web.bind.annotation.GetMapping;
import org.springframework.web.bind.annotation.PostMapping;
import org.springframework.web.bind.annotation.RequestParam;
import org.springframework.web.bind.annotation.RestController;
import org.springframework.web.socket.config.annotation.EnableWebSocketMessageBroker;
import org.springframework.web.socket.config.annotation.StompEndpointRegistry;
import org.springframework.web.socket.config.annotation.WebSocketMessageBrokerConfigurer;

/**
 * Spring Security with message authorization. A user signs in with a token in CONNECT, or with a cookie session and
 * its CSRF token. Anyone exists, with the password "secret", and has no role until a test grants it. It runs the
 * simple broker, or with `-Drelay.port` a relay to a real broker.
 */
@Configuration
@EnableAutoConfiguration
@EnableWebSocketMessageBroker
@EnableWebSocketSecurity
@Order(Ordered.HIGHEST_PRECEDENCE + 99) // The token must be read before Spring Security looks for a user.
@Import(SecureServer.Handlers.class)
public class SecureServer implements WebSocketMessageBrokerConfigurer {
  static final Integer RELAY_PORT = Integer.getInteger("relay.port");
  static final Map<String, String> USERS_BY_TOKEN = new ConcurrentHashMap<>();
  static final Set<String> ADMINS = ConcurrentHashMap.newKeySet();

  public static void main(String[] args) {
    SpringApplication.run(SecureServer.class, args);
  }

  static UserDetails user(String name) {
    return User.withUsername(name).password("{noop}secret").roles(ADMINS.contains(name) ? "ADMIN" : "USER").build();
  }

  @Bean
  UserDetailsService users() {
    return SecureServer::user;
  }

  @Bean
  SecurityFilterChain http(HttpSecurity http) throws Exception {
    return http.authorizeHttpRequests(requests -> requests.anyRequest().permitAll())
        .csrf(csrf -> csrf.ignoringRequestMatchers("/test/**"))
        .formLogin(login -> login.defaultSuccessUrl("/csrf", true))
        .logout(logout -> logout.logoutSuccessUrl("/csrf"))
        .build();
  }

  @Bean
  AuthorizationManager<Message<?>> messages(MessageMatcherDelegatingAuthorizationManager.Builder messages) {
    return messages.simpTypeMatchers(SimpMessageType.DISCONNECT).permitAll()
        .simpDestMatchers("/topic/admin", "/app/admin").hasRole("ADMIN")
        .anyMessage().authenticated()
        .build();
  }

  /** A token is no cookie, so no other site can make the browser send it. */
  @Bean
  ChannelInterceptor csrfChannelInterceptor() {
    ChannelInterceptor stock = new XorCsrfChannelInterceptor();
    return new ChannelInterceptor() {
      @Override
      public Message<?> preSend(Message<?> message, MessageChannel channel) {
        boolean hasToken = StompHeaderAccessor.wrap(message).containsNativeHeader("Authorization");
        return hasToken ? message : stock.preSend(message, channel);
      }
    };
  }

  @Override
  public void registerStompEndpoints(StompEndpointRegistry registry) {
    registry.addEndpoint("/ws");
    registry.addEndpoint("/sockjs").withSockJS();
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
    registry.enableSimpleBroker("/topic", "/queue").setTaskScheduler(scheduler);
    registry.setPreservePublishOrder(true);
  }

  @Override
  public void configureClientInboundChannel(ChannelRegistration registration) {
    // Handling frames on the socket's thread keeps SUBSCRIBE ahead of the SEND that follows it.
    if (RELAY_PORT == null) registration.executor(new SyncTaskExecutor());
    registration.interceptors(new TokenCheck());
  }

  /** Signs a token's user in at CONNECT, and denies each later SEND or SUBSCRIBE once that token has expired. */
  static class TokenCheck implements ChannelInterceptor {
    @Override
    public Message<?> preSend(Message<?> message, MessageChannel channel) {
      StompHeaderAccessor frame = MessageHeaderAccessor.getAccessor(message, StompHeaderAccessor.class);
      StompCommand command = frame.getCommand();
      if (command != StompCommand.CONNECT && frame.getDestination() == null) return message;
      String given = command == StompCommand.CONNECT ? frame.getFirstNativeHeader("Authorization") : null;
      if (given != null) frame.getSessionAttributes().put("token", given.replace("Bearer ", ""));
      Object token = frame.getSessionAttributes().get("token");
      if (token == null) return message;
      String name = USERS_BY_TOKEN.get(token);
      if (name == null) throw new BadCredentialsException("The token has expired");
      if (given != null)
        frame.setUser(UsernamePasswordAuthenticationToken.authenticated(name, null, user(name).getAuthorities()));
      return message;
    }
  }

  @RestController
  static class Handlers {
    final SimpMessagingTemplate template;

    Handlers(SimpMessagingTemplate template) {
      this.template = template;
    }

    @GetMapping("/csrf")
    CsrfToken csrf(CsrfToken token) {
      return token;
    }

    @GetMapping(value = "/page", produces = "text/html")
    String page() {
      return "<!doctype html><title>Page</title><main></main>";
    }

    @PostMapping("/test/token")
    String token(@RequestParam String user) {
      String token = UUID.randomUUID().toString();
      USERS_BY_TOKEN.put(token, user);
      return token;
    }

    @PostMapping("/test/expire")
    void expire(@RequestParam String user) {
      USERS_BY_TOKEN.values().removeIf(user::equals);
    }

    @PostMapping("/test/grant")
    void grant(@RequestParam String user) {
      ADMINS.add(user);
    }

    @MessageMapping("/say")
    @SendTo("/topic/room")
    String say(String line, Principal user) {
      return user.getName() + ": " + line;
    }

    @MessageMapping("/admin")
    @SendTo("/topic/admin")
    String admin(String line) {
      return line;
    }

    @MessageMapping("/whoami")
    @SendToUser(destinations = "/queue/name", broadcast = false)
    String whoami(Principal user) {
      return user.getName();
    }

    @MessageMapping("/price")
    void price(String item, Principal user, @Header("correlation-id") String id) {
      template.convertAndSendToUser(user.getName(), "/queue/prices", item + ": 12", Map.of("correlation-id", id));
    }
  }
}
