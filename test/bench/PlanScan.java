import org.apache.hadoop.conf.Configuration;
import org.apache.iceberg.expressions.Expressions;
import org.apache.iceberg.hadoop.HadoopTables;

/** Given a table, whether to filter, and a number of trials: prints the files planned and the best seconds. */
public class PlanScan {
  public static void main(String[] args) throws Exception {
    var table = new HadoopTables(new Configuration()).load(args[0]);
    boolean filtered = Boolean.parseBoolean(args[1]);
    double best = Double.MAX_VALUE;
    long files = 0;
    for (int trial = 0; trial < Integer.parseInt(args[2]); trial++) {
      long start = System.nanoTime();
      var scan = table.newScan();
      files = 0;
      try (var tasks = (filtered ? scan.filter(Expressions.lessThan("c1", 1000L)) : scan).planFiles()) {
        for (var task : tasks) files++;
      }
      best = Math.min(best, (System.nanoTime() - start) / 1e9);
    }
    System.out.println(files + " " + best);
  }
}
