import java.time.Duration;
import java.util.*;
import org.apache.kafka.clients.admin.*;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.clients.producer.*;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.*;

/** Kafka's own client. It answers each line of its input, a command and a topic, with one line. */
public class KafkaPeer {
  static String server;

  static KafkaProducer<String, String> producer(Map<String, Object> more) {
    var config = new HashMap<String, Object>(Map.of("bootstrap.servers", server, "batch.size", 131072, "linger.ms", 5));
    config.putAll(more);
    return new KafkaProducer<>(config, new StringSerializer(), new StringSerializer());
  }

  static void send(Producer<String, String> producer, String topic, int from, int to) {
    for (int id = from; id < to; id++) {
      var json = "{\"id\":" + id + ",\"device\":\"sensor-" + id % 500 + "\",\"reading\":" + id % 977 + ".25,\"ok\":"
          + (id % 7 != 0) + ",\"at\":\"2026-03-01T10:" + (10 + id % 50) + ":00Z\"}";
      producer.send(new ProducerRecord<>(topic, String.valueOf(id), json));
    }
    producer.flush();
  }

  static List<String> consume(String topic) {
    try (var consumer = new KafkaConsumer<>(Map.of("bootstrap.servers", server), new StringDeserializer(), new StringDeserializer())) {
      var parts = consumer.partitionsFor(topic).stream().map(part -> new TopicPartition(topic, part.partition())).toList();
      consumer.assign(parts);
      consumer.seekToBeginning(parts);
      var ends = consumer.endOffsets(parts);
      var found = new ArrayList<String>();
      while (parts.stream().anyMatch(part -> consumer.position(part) < ends.get(part)))
        consumer.poll(Duration.ofMillis(100)).forEach(each -> found.add(each.partition() + " " + each.key() + " " + each.value()));
      return found;
    }
  }

  static String run(Admin admin, String command, String topic, String[] rest) throws Exception {
    int first = rest.length > 0 ? Integer.parseInt(rest[0]) : 0;
    switch (command) {
      case "create" -> admin.createTopics(List.of(new NewTopic(topic, first, (short) 1))).all().get();
      case "limit" -> admin.createTopics(List.of(new NewTopic(topic, 1, (short) 1).configs(Map.of("max.message.bytes", rest[0])))).all().get();
      case "grow" -> admin.createPartitions(Map.of(topic, NewPartitions.increaseTo(first))).all().get();
      case "delete" -> admin.deleteTopics(List.of(topic)).all().get();
      case "trim" -> admin.deleteRecords(Map.of(new TopicPartition(topic, 0), RecordsToDelete.beforeOffset(first))).all().get();
      case "consume" -> {
        return String.join("\t", consume(topic));
      }
      case "produce" -> {
        try (var producer = producer(Map.of("compression.type", rest[2]))) {
          send(producer, topic, first, Integer.parseInt(rest[1]));
        }
      }
      case "bury" -> {
        try (var producer = producer(Map.of())) {
          producer.send(new ProducerRecord<>(topic, rest[0], null)).get();
        }
      }
      // Each argument is the size of a transaction. Every second one is aborted.
      case "transact" -> {
        try (var producer = producer(Map.of("transactional.id", topic))) {
          producer.initTransactions();
          for (int index = 0, from = 0; index < rest.length; index++) {
            producer.beginTransaction();
            send(producer, topic, from, from += Integer.parseInt(rest[index]));
            if (index % 2 == 0) producer.commitTransaction();
            else producer.abortTransaction();
          }
        }
      }
      default -> throw new IllegalArgumentException(command);
    }
    return "";
  }

  public static void main(String[] args) throws Exception {
    server = args[0];
    try (var admin = Admin.create(Map.of("bootstrap.servers", server)); var lines = new Scanner(System.in)) {
      while (lines.hasNextLine()) {
        var words = lines.nextLine().split(" ");
        System.out.println(run(admin, words[0], words[1], Arrays.copyOfRange(words, 2, words.length)));
      }
    }
  }
}
