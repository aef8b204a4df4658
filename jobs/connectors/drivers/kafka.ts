import { isIP } from 'node:net';
import * as kafka from '@platformatic/kafka';
import { packBy } from '../../../config/collections.js';
import {
  type ConnectionSettings,
  defineConnector,
  type WriteRequest,
} from '../connections/connector.js';
import { mendCodecs } from './kafka-codecs.js';
import { Outage } from './kafka-outage.js';
import { KafkaReader } from './kafka-reader.js';
import { recordKeyOf, recordValueOf, requireAppend } from './stream-writes.js';
import { CONNECT_MS, requiredTlsOf } from './tls.js';

/** A broker takes a megabyte at once by default. */
const DEFAULT_BATCH_BYTES = 1_000_000;
const BATCH_OVERHEAD = 100;
const RECORD_OVERHEAD = 24;

const MECHANISMS = ['PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512'];

/** By a run's signal. A cluster that the run has reached before is waited for, and a wrong address fails at once. */
const reached = new WeakMap<AbortSignal, Set<string>>();

mendCodecs(kafka.compressionsAlgorithms);

function configOf(settings: ConnectionSettings): kafka.BaseOptions {
  const { hosts, user, password, options } = settings;
  const [tls, mechanism = 'PLAIN'] = [requiredTlsOf(settings), options.mechanism?.toUpperCase()];
  if (!MECHANISMS.includes(mechanism))
    throw new Error(`Cannot sign in by ${mechanism}: the mechanisms are ${MECHANISMS.join(', ')}`);
  return {
    clientId: 'firn',
    bootstrapBrokers: hosts.map(({ host, port = 9092 }) => ({ host, port })),
    connectTimeout: CONNECT_MS,
    retries: 3,
    retryDelay: 300,
    // A router finds the broker by the server name, which must not be an IP address.
    ...(tls && { tls: tls.options, tlsServerName: hosts.some(({ host }) => !isIP(host)) }),
    ...(user !== undefined && {
      sasl: { mechanism: mechanism as kafka.SASLMechanismValue, username: user, password },
    }),
  };
}

/** A key goes to the partition that Java's client would choose. */
function producerOf(config: kafka.BaseOptions): kafka.Producer {
  let turn = 0;
  return new kafka.Producer({
    ...config,
    retries: 10,
    acks: kafka.ProduceAcks.ALL,
    idempotent: true,
    partitioner: (message, key) =>
      key?.length ? kafka.compatibilityPartitioner(message, key) : turn++,
  });
}

async function createMissing(admin: kafka.Admin, { table: topic, create }: WriteRequest) {
  if ((await admin.listTopics()).includes(topic)) return;
  if (!create) throw new Error(`There is no topic ${topic}`);
  await admin.createTopics({ topics: [topic], partitions: -1, replicas: -1 });
}

type Send = (
  messages: kafka.MessageToProduce<Buffer, Buffer, Buffer, Buffer>[],
) => Promise<unknown>;

/** The most that the topic takes at once. A user may have the right to write it, and none to ask. */
async function batchBytesOf(admin: kafka.Admin, topic: string): Promise<number> {
  const resource = {
    resourceType: kafka.ConfigResourceTypes.TOPIC,
    resourceName: topic,
    configurationKeys: ['max.message.bytes'],
  };
  const [found] = await admin.describeConfigs({ resources: [resource] }).catch(() => []);
  const limit = Number(found?.configs[0]?.value ?? Infinity);
  return Math.min(limit, DEFAULT_BATCH_BYTES) - BATCH_OVERHEAD;
}

async function write(send: Send, request: WriteRequest, batchBytes: number): Promise<void> {
  const { table: topic, key } = request;
  for await (const batch of request.batches) {
    const all = batch.map((row) => {
      const text = recordKeyOf(row, key);
      return {
        topic,
        key: text === undefined ? undefined : Buffer.from(text),
        value: recordValueOf(row),
      };
    });
    const bytesOf = (message: (typeof all)[number]) =>
      message.value.length + (message.key?.length ?? 0) + RECORD_OVERHEAD;
    for (const messages of packBy(all, batchBytes, bytesOf)) await send(messages);
  }
}

export default defineConnector({
  async open(settings) {
    const config = configOf(settings);
    const outage = new Outage(settings);
    const admin = new kafka.Admin(config);
    const consumer = new kafka.Consumer({ ...config, groupId: 'firn' });
    let producer = producerOf(config);
    const close = async () =>
      void (await Promise.allSettled([admin.close(), consumer.close(), producer.close()]));
    const send: Send = (messages) =>
      outage.outlast(() =>
        producer.send({ messages }).catch(async (error: unknown) => {
          // A broker would drop other records as repeats if they came under the failed ones' sequence numbers.
          await producer.close().catch(() => undefined);
          producer = producerOf(config);
          throw error;
        }),
      );

    const urls = reached.get(settings.signal) ?? new Set();
    const test = () => admin.listTopics();
    await (urls.has(settings.url) ? outage.outlast(test) : test()).catch(async (error: unknown) => {
      await close();
      throw error;
    });
    reached.set(settings.signal, urls.add(settings.url));
    return {
      stream: (request) => new KafkaReader(consumer, admin, request, outage).polls(),
      async write(request) {
        requireAppend(request);
        await outage.outlast(() => createMissing(admin, request));
        await write(send, request, await batchBytesOf(admin, request.table));
      },
      close,
    };
  },
});
