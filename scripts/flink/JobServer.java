import org.apache.beam.runners.flink.FlinkJobServerDriver;
import org.apache.beam.sdk.io.FileSystems;
import org.apache.beam.sdk.options.PipelineOptionsFactory;

/**
 * Starts one of Beam's Flink job servers for each PORT CONFIG_FOLDER pair of arguments.
 *
 * <p>The driver's own main starts only one, and needs the jars that pom.xml excludes.
 */
public class JobServer {
  public static void main(String[] args) {
    FileSystems.setDefaultPipelineOptions(PipelineOptionsFactory.create());
    for (int i = 0; i < args.length; i += 2) {
      String[] flags = {
        "--job-host=127.0.0.1",
        "--job-port=" + args[i],
        "--artifact-port=0",
        "--expansion-port=0",
        "--flink-master=[local]",
        "--flink-conf-dir=" + args[i + 1],
      };
      new Thread(FlinkJobServerDriver.fromParams(flags)).start();
    }
  }
}
