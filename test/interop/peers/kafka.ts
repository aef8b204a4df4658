import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { createServer } from 'node:tls';
import { acceptsOn, end, freePort, startServer, succeed } from '../../support/processes.js';
import { Scratch } from '../../support/scratch.js';
import { certify } from './certificates.js';
import { KAFKA_JARS, PEERS_SOURCE } from './install.js';

export const KAFKA_PASSWORD = 'kafka-pass-1';

const JAVA = [
  '-Xmx512m',
  '-XX:TieredStopAtLevel=1',
  '-XX:+UseSerialGC',
  '-Dorg.slf4j.simpleLogger.defaultLogLevel=error',
  '-cp',
  KAFKA_JARS,
];

/** A TLS router for `localhost`. Like an ingress, it serves only clients that send that name. */
async function startRouter(dir: Scratch, port: number, target: number) {
  const { authority, bundle } = await certify(dir, 'DNS:localhost');
  const pem = readFileSync(bundle);
  const server = createServer({ key: pem, cert: pem }, (client) => {
    client.on('error', () => undefined);
    if ((client as { servername?: unknown }).servername !== 'localhost')
      return void client.destroy();
    client.pipe(connect(target, '127.0.0.1').on('error', () => client.destroy())).pipe(client);
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  return { url: `kafka://localhost:${port}?ssl=true&sslrootcert=${authority}`, server };
}

/** One KRaft node. Its second port wants TLS, the user `firn` and a password. Its third is behind a router. */
export async function startKafka() {
  const [dir, routerDir] = [new Scratch(), new Scratch()];
  const [port, saslPort, routedPort, routerPort, controlPort] = [
    await freePort(),
    await freePort(),
    await freePort(),
    await freePort(),
    await freePort(),
  ];
  const tls = await certify(dir);
  const direct = `PLAINTEXT://127.0.0.1:${port},SASL_SSL://127.0.0.1:${saslPort}`;
  const login = 'org.apache.kafka.common.security';
  const properties = dir.write(
    'server.properties',
    `process.roles=broker,controller
    node.id=1
    controller.quorum.voters=1@127.0.0.1:${controlPort}
    listeners=${direct},ROUTED://127.0.0.1:${routedPort},CONTROLLER://127.0.0.1:${controlPort}
    advertised.listeners=${direct},ROUTED://localhost:${routerPort}
    controller.listener.names=CONTROLLER
    listener.security.protocol.map=PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,ROUTED:PLAINTEXT,CONTROLLER:PLAINTEXT
    ssl.keystore.type=PEM
    ssl.keystore.location=${tls.bundle}
    sasl.enabled.mechanisms=PLAIN,SCRAM-SHA-512
    listener.name.sasl_ssl.plain.sasl.jaas.config=${login}.plain.PlainLoginModule required user_firn="${KAFKA_PASSWORD}";
    listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config=${login}.scram.ScramLoginModule required;
    log.dirs=${dir.at('data')}
    offsets.topic.replication.factor=1
    offsets.topic.num.partitions=1
    transaction.state.log.replication.factor=1
    transaction.state.log.min.isr=1
    transaction.state.log.num.partitions=1`,
  );
  await succeed('java', [
    ...JAVA,
    'kafka.tools.StorageTool',
    'format',
    '-t',
    'MkU3OEVBNTcwNTJENDM2Qk',
    '-c',
    properties,
    '--add-scram',
    `SCRAM-SHA-512=[name=firn,password=${KAFKA_PASSWORD}]`,
  ]);
  const start = () =>
    startServer('java', [...JAVA, 'kafka.Kafka', properties], () => acceptsOn(saslPort));
  let broker = await start();
  const router = await startRouter(routerDir, routerPort, routedPort);
  const client = spawn(
    'java',
    [...JAVA, '-Dfile.encoding=UTF-8', join(PEERS_SOURCE, 'KafkaPeer.java'), `127.0.0.1:${port}`],
    {
      stdio: ['pipe', 'pipe', 'inherit'],
    },
  );
  const answers = createInterface({ input: client.stdout })[Symbol.asyncIterator]();
  return {
    url: `kafka://127.0.0.1:${port}`,
    saslUrl: (password: string) =>
      `kafka://firn:${password}@127.0.0.1:${saslPort}?sslmode=require&sslrootcert=${tls.authority}`,
    routedUrl: router.url,
    /** As after a crash. `awayMs` counts until the new broker is started. */
    async restart(awayMs: number) {
      await end(broker, 'SIGKILL');
      await sleep(awayMs);
      broker = await start();
    },
    /** A command of KafkaPeer.java. */
    async ask(...words: (string | number)[]): Promise<string> {
      client.stdin.write(`${words.join(' ')}\n`);
      const answer = await answers.next();
      if (answer.done) throw new Error(`Kafka's client failed at: ${words.join(' ')}`);
      return answer.value;
    },
    async close() {
      router.server.close();
      await Promise.all([end(client, 'SIGKILL'), end(broker, 'SIGKILL')]);
      for (const each of [dir, routerDir]) each.remove();
    },
  };
}

export type KafkaServer = Awaited<ReturnType<typeof startKafka>>;
