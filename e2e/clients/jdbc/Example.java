import java.sql.*;
import java.util.Properties;

public class Example {
  public static void main(String[] arguments) throws SQLException {
    var properties = new Properties();
    properties.put("user", "alice");
    properties.put("password", System.getenv("PASSWORD"));
    properties.put("tlsRootCerts", "ca.pem");
    var url = "jdbc:arrow-flight-sql://" + System.getenv("ADDRESS");

    try (var connection = DriverManager.getConnection(url, properties)) {
      try (var columns = connection.getMetaData().getColumns(null, "shop", "ord%", "%")) {
        while (columns.next()) System.out.println(columns.getString("COLUMN_NAME"));
      }

      try (var statement = connection.prepareStatement("SELECT item FROM shop.orders WHERE id = ?")) {
        statement.setLong(1, 2);
        try (var rows = statement.executeQuery()) {
          while (rows.next()) System.out.println(rows.getString("item"));
        }
      }

      try (var statement = connection.createStatement()) {
        statement.execute("SET timeout = '5m'");
        statement.executeQuery("SELECT * FROM generate_series(1, 1000000000000)").next();
        statement.cancel();
      }
    }
  }
}
