import java.math.BigDecimal;
import java.sql.*;
import java.time.*;
import java.util.*;

/** Prints what pgJDBC reads from each URL, so that two servers can be compared. */
public class Queries {
    public static void main(String[] urls) throws SQLException {
        for (String url : urls) {
            try (Connection connection = DriverManager.getConnection(url)) {
                values(connection);
                parameters(connection);
                transactions(connection);
            }
        }
    }

    /** From its sixth run, the driver prepares a statement by name and reads in binary. */
    static void values(Connection connection) throws SQLException {
        String sql = "SELECT id, small, big, price, wide, single, twice, yes, word, short, day, clock, ts, tz,"
            + " span::text, key, ints, words, count(*) OVER (), id + 1 FROM typed WHERE id = ?";
        try (PreparedStatement statement = connection.prepareStatement(sql)) {
            for (int run = 0; run < 8; run++) {
                statement.setInt(1, 1);
                try (ResultSet rows = statement.executeQuery()) {
                    rows.next();
                    ResultSetMetaData columns = rows.getMetaData();
                    for (int at = 1; at <= columns.getColumnCount(); at++) {
                        System.out.println(List.of(columns.getColumnLabel(at), columns.getColumnType(at),
                            columns.getPrecision(at), columns.getScale(at), rows.getObject(at)));
                    }
                }
            }
        }
    }

    static void parameters(Connection connection) throws SQLException {
        Object[][] tests = {
            {"small = ?", (short) 7}, {"big = ?", Long.MAX_VALUE}, {"price < ?", new BigDecimal("-64.495")},
            {"twice > ?", 1.0}, {"yes = ?", false}, {"short = ?", "abc"}, {"data = ?", new byte[] {0, -1, 92}},
            {"day = ?", java.sql.Date.valueOf("2025-02-10")}, {"day = ?", LocalDate.of(2025, 2, 10)},
            {"ts = ?", Timestamp.valueOf("2025-02-10 12:30:00.25")},
            {"tz = ?", Timestamp.valueOf("2025-07-10 21:30:00.25")},
            {"tz = ?", OffsetDateTime.parse("2025-07-10T14:30:00.25+02:00")},
            {"clock > ?", Time.valueOf("12:00:00")},
            {"key = ?", UUID.fromString("a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11")},
            {"id = ANY(?)", new int[] {2, 3}}, {"id = ?", null},
        };
        for (Object[] test : tests) {
            try (PreparedStatement statement = connection.prepareStatement("SELECT sum(id) FROM typed WHERE " + test[0])) {
                statement.setObject(1, test[1]);
                try (ResultSet rows = statement.executeQuery()) {
                    rows.next();
                    System.out.println(test[0] + " " + rows.getObject(1));
                }
            }
        }
    }

    static void transactions(Connection connection) throws SQLException {
        connection.setReadOnly(true);
        connection.setTransactionIsolation(Connection.TRANSACTION_REPEATABLE_READ);
        connection.setAutoCommit(false);
        try (Statement statement = connection.createStatement()) {
            Savepoint before = connection.setSavepoint();
            try {
                statement.executeQuery("SELECT 1 / 0");
            } catch (SQLException error) {
                System.out.println("failed with " + error.getSQLState());
                connection.rollback(before);
            }
            statement.setFetchSize(1000);
            long total = 0;
            try (ResultSet rows = statement.executeQuery("SELECT n FROM numbers")) {
                while (rows.next()) {
                    total += rows.getInt(1);
                }
            }
            System.out.println("fetched " + total);
        }
        connection.commit();
        System.out.println(connection.getTransactionIsolation() + " " + connection.isValid(10));
    }
}
