import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.util.UUID;
import org.apache.iceberg.FileFormat;
import org.apache.iceberg.data.GenericAppenderFactory;
import org.apache.iceberg.data.GenericRecord;
import org.apache.iceberg.encryption.EncryptedFiles;
import org.apache.iceberg.spark.Spark3Util;
import org.apache.spark.sql.SparkSession;

/**
 * Runs one command for each line of input, and answers each with a line that starts with "done" or
 * "failed". Words are parted by tabs: "sql STATEMENT", "save FOLDER QUERY", or "delete TABLE QUERY".
 */
public class Writer {
  public static void main(String[] arguments) throws Exception {
    var spark = SparkSession.builder().getOrCreate();
    var input = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    for (String line; (line = input.readLine()) != null; ) {
      String[] words = line.split("\t");
      try {
        switch (words[0]) {
          case "save" -> spark.sql(words[2]).write().parquet(words[1]);
          case "delete" -> deleteKeys(spark, words[1], words[2]);
          default -> spark.sql(words[1]).collectAsList();
        }
        System.out.println("done");
      } catch (Exception error) {
        System.out.println("failed: " + error.toString().replace('\n', ' '));
      }
    }
    spark.stop();
  }

  /** Commits a query's rows as equality deletes, which Spark's own statements never write. */
  static void deleteKeys(SparkSession spark, String name, String query) throws Exception {
    var table = Spark3Util.loadIcebergTable(spark, name);
    var rows = spark.sql(query);
    var keys = table.schema().select(rows.columns());
    int[] ids = keys.columns().stream().mapToInt(key -> key.fieldId()).toArray();
    var file = table.io().newOutputFile(table.location() + "/data/" + UUID.randomUUID() + ".parquet");
    var writer =
        new GenericAppenderFactory(table.schema(), table.spec(), ids, keys, null)
            .newEqDeleteWriter(EncryptedFiles.plainAsEncryptedOutput(file), FileFormat.PARQUET, null);
    try (writer) {
      for (var row : rows.collectAsList()) {
        var record = GenericRecord.create(keys);
        for (String column : rows.columns()) {
          record.setField(column, row.getAs(column));
        }
        writer.write(record);
      }
    }
    table.newRowDelta().addDeletes(writer.toDeleteFile()).commit();
  }
}
