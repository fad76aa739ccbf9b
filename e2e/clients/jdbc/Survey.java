import java.math.BigDecimal;
import java.sql.*;
import java.util.*;

/** Does what a database tool does on connecting, and prints one fact a line. */
public class Survey {
  static void print(String name, ResultSet rows, String column) throws SQLException {
    var values = new ArrayList<String>();
    while (rows.next()) values.add(rows.getString(column));
    rows.close();
    System.out.println(name + "=" + String.join(",", values));
  }

  public static void main(String[] arguments) throws Exception {
    var properties = new Properties();
    properties.putAll(Map.of("user", "alice", "password", System.getenv("PASSWORD")));
    properties.put("tlsRootCerts", "ca.pem");
    properties.put("x-tributary-schema", "shop");
    var url = "jdbc:arrow-flight-sql://" + System.getenv("ADDRESS");

    try (var connection = DriverManager.getConnection(url, properties)) {
      var about = connection.getMetaData();
      var failing = new TreeSet<String>();
      for (var method : DatabaseMetaData.class.getMethods()) {
        try {
          if (method.getParameterCount() == 0 && method.invoke(about) instanceof ResultSet rows) {
            rows.close();
          }
        } catch (ReflectiveOperationException failure) {
          if (!(failure.getCause() instanceof UnsupportedOperationException)) {
            failing.add(method.getName());
          }
        }
      }
      System.out.println("failing=" + String.join(",", failing));
      System.out.println("product=" + about.getDatabaseProductName());
      print("catalogs", about.getCatalogs(), "TABLE_CAT");
      print("schemas", about.getSchemas(null, "sh%"), "TABLE_SCHEM");
      print("tables", about.getTables(null, null, "%", new String[] {"TABLE"}), "TABLE_NAME");
      print("types", about.getColumns(null, "shop", "orders", null), "TYPE_NAME");
      print("keys", about.getPrimaryKeys(null, "shop", "orders"), "COLUMN_NAME");
      print("references", about.getImportedKeys(null, "shop", "orders"), "FK_NAME");

      connection.setAutoCommit(false);
      var sql = "SELECT id FROM orders WHERE (item = ? OR price > ?) AND placed < ? LIMIT ?";
      try (var statement = connection.prepareStatement(sql)) {
        statement.setNull(1, Types.VARCHAR);
        statement.setBigDecimal(2, new BigDecimal("100.00"));
        statement.setDate(3, java.sql.Date.valueOf("2030-01-01"));
        statement.setInt(4, 5);
        print("first", statement.executeQuery(), "id");
        statement.setString(1, "paddle");
        statement.setBigDecimal(2, new BigDecimal("9000.00"));
        print("second", statement.executeQuery(), "id");
      }
      connection.commit();
      connection.rollback();
      try (var statement = connection.createStatement()) {
        statement.executeUpdate("SET pushdown = 'off'");
        print("setting", statement.executeQuery("SHOW pushdown"), "value");
        print("empty", statement.executeQuery("SELECT id FROM orders WHERE id < 0"), "id");
      }
    }
  }
}
