import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Method;
import java.sql.*;
import java.util.*;

/**
 * Calls every method of DatabaseMetaData, and prints a line for each row or value of each.
 *
 * <p>The arguments are the URL, the user, the password, a schema, and some of its tables.
 */
public class Metadata {
  public static void main(String[] given) throws Exception {
    try (Connection connection = DriverManager.getConnection(given[0], given[1], given[2])) {
      Method[] methods = DatabaseMetaData.class.getDeclaredMethods();
      Arrays.sort(methods, Comparator.comparing(Method::toString));
      for (Method method : methods) {
        boolean takesTable = method.getParameterCount() > 2;
        for (String table : Arrays.copyOfRange(given, 4, takesTable ? given.length : 5)) {
          call(connection.getMetaData(), method, arguments(method, given[3], table));
        }
      }
    }
  }

  /** Nearly every method that takes names begins with a catalog, a schema and a table. */
  static Object[] arguments(Method method, String schema, String table) {
    if (method.getName().equals("getCrossReference")) {
      return new Object[] {null, schema, "orders", null, schema, table};
    }
    String[] names = {null, schema, table, "%"};
    Class<?>[] types = method.getParameterTypes();
    Object[] arguments = new Object[types.length];
    for (int at = 0; at < types.length; at++) {
      if (types[at] == String.class) arguments[at] = names[at];
      if (types[at] == int.class) arguments[at] = ResultSet.TYPE_FORWARD_ONLY;
      if (types[at] == boolean.class) arguments[at] = false;
    }
    return arguments;
  }

  static void call(DatabaseMetaData metadata, Method method, Object[] arguments) throws Exception {
    Object result;
    try {
      result = method.invoke(metadata, arguments);
    } catch (InvocationTargetException failure) {
      result = "FAILED " + failure.getCause().toString().replace('\n', ' ');
    }
    if (!(result instanceof ResultSet rows)) {
      System.out.println(method.getName() + "\t" + result);
      return;
    }
    System.out.println(method.getName() + "\tROWS");
    while (rows.next()) {
      StringJoiner line = new StringJoiner("\t").add(method.getName());
      for (int at = 1; at <= rows.getMetaData().getColumnCount(); at++) {
        line.add(rows.getMetaData().getColumnLabel(at) + "=" + rows.getString(at));
      }
      System.out.println(line);
    }
  }
}
