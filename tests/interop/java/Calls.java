import java.io.IOException;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpRequest.BodyPublishers;
import java.net.http.HttpResponse.BodyHandlers;
import java.util.Map;
import java.util.TreeMap;

/** Posts with the JDK's client as it comes, and prints how often each outcome came. */
public final class Calls {
  private Calls() {}

  /** Takes the URL, the Authorization header, a form, and how often to send it. */
  public static void main(String[] arguments) throws InterruptedException {
    HttpClient client = HttpClient.newHttpClient();
    HttpRequest request =
        HttpRequest.newBuilder(URI.create(arguments[0]))
            .header("Authorization", arguments[1])
            .header("Content-Type", "application/x-www-form-urlencoded")
            .POST(BodyPublishers.ofString(arguments[2]))
            .build();
    Map<String, Integer> outcomes = new TreeMap<>();
    for (int left = Integer.parseInt(arguments[3]); left > 0; left--) {
      String outcome;
      try {
        outcome = String.valueOf(client.send(request, BodyHandlers.ofString()).statusCode());
      } catch (IOException lost) {
        outcome = lost.toString();
      }
      outcomes.merge(outcome, 1, Integer::sum);
    }
    System.out.println(outcomes);
  }
}
