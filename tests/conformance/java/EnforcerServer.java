import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpServer;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.UncheckedIOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.URLDecoder;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.security.MessageDigest;
import java.util.HashMap;
import java.util.HexFormat;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Executors;
import org.keycloak.AuthorizationContext;
import org.keycloak.adapters.authorization.PolicyEnforcer;
import org.keycloak.adapters.authorization.TokenPrincipal;
import org.keycloak.adapters.authorization.spi.HttpRequest;
import org.keycloak.adapters.authorization.spi.HttpResponse;

/**
 * Keycloak's Java enforcer in front of one handler, on loopback: {@code EnforcerServer PORT FOLDER}.
 *
 * <p>A request is decided by FOLDER/default.json, or by the config that its X-Site header names. The other X-
 * headers are those of the Python apps in tests/table/apps; a request without them costs only the enforcer.
 */
public final class EnforcerServer {
    private static final ObjectMapper JSON = new ObjectMapper();

    private final Map<String, PolicyEnforcer> enforcers = new ConcurrentHashMap<>();
    private final Path folder;

    private EnforcerServer(Path folder) {
        this.folder = folder;
    }

    public static void main(String[] arguments) throws IOException {
        System.setProperty("sun.net.httpserver.nodelay", "true");
        var address = new InetSocketAddress(InetAddress.getLoopbackAddress(), Integer.parseInt(arguments[0]));
        var server = HttpServer.create(address, 1024);
        server.createContext("/", new EnforcerServer(Path.of(arguments[1]))::serve);
        server.setExecutor(Executors.newFixedThreadPool(64));
        server.start();
    }

    private void serve(HttpExchange exchange) throws IOException {
        var call = new Call(exchange, exchange.getRequestBody().readAllBytes());
        byte[] reply = new byte[0];
        try {
            String site = call.headerOr("X-Site", "default");
            String instance = site + " " + call.headerOr("X-Instance", "");
            AuthorizationContext context = enforcers.computeIfAbsent(instance, key -> build(site)).enforce(call, call);
            // As in Keycloak's servlet filter: the handler runs on a grant, whatever has been sent.
            if (context.isGranted()) {
                reply = handle(call, context);
            }
        } catch (Exception failure) {
            // What a servlet container makes of it. The message may quote a token, so only the class is logged.
            System.err.println(call.getMethod() + " failed: " + failure.getClass().getName());
            call.status = 500;
        }
        try (exchange) {
            boolean empty = reply.length == 0 || call.getMethod().equals("HEAD");
            exchange.sendResponseHeaders(call.status, empty ? -1 : reply.length);
            if (!empty) {
                exchange.getResponseBody().write(reply);
            }
        }
    }

    @SuppressWarnings("unchecked")
    private PolicyEnforcer build(String site) {
        try {
            JsonNode file = JSON.readTree(folder.resolve(site + ".json").toFile());
            var builder = PolicyEnforcer.builder();
            if (file.has("policy-enforcer")) {
                // The library reads only the flat layout. An adapter passed it these, and kept its other keys.
                builder.authServerUrl(file.path("auth-server-url").asText())
                        .realm(file.path("realm").asText())
                        .clientId(file.path("resource").asText())
                        .credentials(JSON.convertValue(file.get("credentials"), Map.class))
                        .bearerOnly(file.path("bearer-only").asBoolean());
                file = file.get("policy-enforcer");
            }
            return builder.enforcerConfig(new ByteArrayInputStream(JSON.writeValueAsBytes(file))).build();
        } catch (IOException failure) {
            throw new UncheckedIOException(failure);
        }
    }

    private byte[] handle(Call call, AuthorizationContext context) throws Exception {
        String receipt = call.getHeader("X-Receipt");
        if (receipt == null) {
            return "{\"ok\":true}".getBytes(StandardCharsets.UTF_8);
        }
        var report = new HashMap<String, Object>();
        report.put("permissions", context.getPermissions().stream().map(permission -> Map.of(
                "name", permission.getResourceName() == null ? "" : permission.getResourceName(),
                "claims", permission.getClaims() == null ? Map.of() : permission.getClaims())).toList());
        report.put("body", HexFormat.of().formatHex(MessageDigest.getInstance("SHA-256").digest(call.body)));
        JsonNode question = JSON.readTree(call.headerOr("X-Ask", "[]"));
        String first = question.path(1).asText();
        report.put("answer", switch (question.path(0).asText()) {
            case "has_permission" -> context.hasPermission(first, question.path(2).asText());
            case "has_resource_permission" -> context.hasResourcePermission(first);
            case "has_scope_permission" -> context.hasScopePermission(first);
            default -> null;
        });
        Files.write(folder.resolve("receipts").resolve(receipt), JSON.writeValueAsBytes(report));
        return new byte[0];
    }

    /** One exchange, shown to the enforcer as a servlet container would show it: the path is not decoded. */
    private static final class Call implements HttpRequest, HttpResponse {
        private final HttpExchange exchange;
        private final byte[] body;
        private int status = 200;

        Call(HttpExchange exchange, byte[] body) {
            this.exchange = exchange;
            this.body = body;
        }

        String headerOr(String name, String fallback) {
            String value = getHeader(name);
            return value == null ? fallback : value;
        }

        @Override
        public String getMethod() {
            return exchange.getRequestMethod();
        }

        @Override
        public String getURI() {
            return exchange.getRequestURI().toString().split("\\?", 2)[0];
        }

        @Override
        public String getRelativePath() {
            String path = getURI().substring(headerOr("X-Mount", "").length());
            return path.isEmpty() ? "/" : path;
        }

        @Override
        public String getHeader(String name) {
            return exchange.getRequestHeaders().getFirst(name);
        }

        @Override
        public List<String> getHeaders(String name) {
            return exchange.getRequestHeaders().getOrDefault(name, List.of());
        }

        @Override
        public String getFirstParam(String name) {
            String value = find(name, exchange.getRequestURI().getRawQuery(), "&");
            if (value == null && headerOr("Content-Type", "").startsWith("application/x-www-form-urlencoded")) {
                value = find(name, new String(body, StandardCharsets.UTF_8), "&");
            }
            return value == null ? null : URLDecoder.decode(value, StandardCharsets.UTF_8);
        }

        @Override
        public String getCookieValue(String name) {
            return find(name, getHeader("Cookie"), "; *");
        }

        private static String find(String name, String pairs, String separator) {
            for (String pair : pairs == null ? new String[0] : pairs.split(separator)) {
                if (pair.startsWith(name + "=")) {
                    return pair.substring(name.length() + 1);
                }
            }
            return null;
        }

        @Override
        public String getRemoteAddr() {
            return exchange.getRemoteAddress().getAddress().getHostAddress();
        }

        @Override
        public boolean isSecure() {
            return false;
        }

        @Override
        public InputStream getInputStream(boolean buffered) {
            return new ByteArrayInputStream(body);
        }

        @Override
        public TokenPrincipal getPrincipal() {
            String[] words = headerOr("Authorization", "").split(" +");
            String token = words.length == 2 && words[0].equalsIgnoreCase("Bearer") ? words[1] : null;
            return () -> token;
        }

        @Override
        public void sendError(int status) {
            this.status = status;
        }

        @Override
        public void sendError(int status, String reason) {
            this.status = status;
        }

        @Override
        public void setHeader(String name, String value) {
            exchange.getResponseHeaders().set(name, value);
        }
    }
}
