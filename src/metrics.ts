import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { RunRow } from '../catalog/store/schema.js';
import { type OutlookParts, suspendedOptimizers } from './runs/outlook.js';
import { ACTIVE_STATES } from './runs/run-records.js';

type Sample = readonly [labels: Record<string, string>, value: number];

/** Counters are this process's own. Gauges of the catalog are read when they are scraped. */
export class Metrics {
  readonly registry = new Registry();
  private readonly requests = new Histogram({
    name: 'firn_request_seconds',
    help: 'Time to answer a request',
    labelNames: ['method', 'route', 'status'],
    buckets: [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60],
    registers: [this.registry],
  });
  private readonly runs = this.counter('firn_runs_total', 'Runs that have ended', [
    'kind',
    'state',
  ]);
  private readonly runSeconds = this.counter('firn_run_seconds_total', 'Time that they worked', [
    'kind',
  ]);

  constructor(parts: OutlookParts) {
    const { db } = parts;
    const count = db.fn.countAll<number>().as('count');
    this.gauge('firn_runs_active', 'Runs that have not ended', ['state'], async () => {
      const rows = await db
        .selectFrom('runs')
        .select(['state', count])
        .where('state', 'in', ACTIVE_STATES)
        .groupBy('state')
        .execute();
      return ACTIVE_STATES.map((state) => [
        { state },
        rows.find((row) => row.state === state)?.count ?? 0,
      ]);
    });
    this.gauge('firn_entries', 'Tables, views and external tables', ['kind'], async () =>
      (await db.selectFrom('entries').select(['kind', count]).groupBy('kind').execute()).map(
        (row) => [{ kind: row.kind }, row.count],
      ),
    );
    this.gauge('firn_nodes', 'Daemons and workers that share the state', ['role'], async () =>
      (await db.selectFrom('nodes').select(['role', count]).groupBy('role').execute()).map(
        (row) => [{ role: row.role }, row.count],
      ),
    );
    this.gauge(
      'firn_optimizers_suspended',
      'Optimizers that failed too often in a row',
      [],
      async () => [[{}, (await suspendedOptimizers(parts, Date.now())).length]],
    );
    this.gauge('process_resident_memory_bytes', 'Resident memory', [], () => [
      [{}, process.memoryUsage.rss()],
    ]);
    const cpu = new Counter({
      name: 'process_cpu_seconds_total',
      help: 'User and system time',
      registers: [this.registry],
      collect() {
        const { user, system } = process.cpuUsage();
        cpu.reset();
        cpu.inc((user + system) / 1e6);
      },
    });
  }

  requestEnded(method: string, route: string, status: number, ms: number): void {
    this.requests.observe({ method, route, status }, ms / 1000);
  }

  runEnded({ kind, state, started_at_ms: fromMs, ended_at_ms: toMs }: RunRow): void {
    this.runs.inc({ kind, state });
    if (fromMs && toMs) this.runSeconds.inc({ kind }, Math.max(0, toMs - fromMs) / 1000);
  }

  private counter(name: string, help: string, labelNames: string[]) {
    return new Counter({ name, help, labelNames, registers: [this.registry] });
  }

  private gauge(
    name: string,
    help: string,
    labelNames: string[],
    read: () => Promise<Sample[]> | Sample[],
  ): void {
    const gauge = new Gauge({
      name,
      help,
      labelNames,
      registers: [this.registry],
      async collect() {
        const samples = await read();
        gauge.reset();
        for (const [labels, value] of samples) gauge.set(labels, value);
      },
    });
  }
}
