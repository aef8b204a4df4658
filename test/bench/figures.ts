import { grid } from '../../src/cli/output.js';

export async function seconds(work: () => Promise<unknown>): Promise<number> {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}

/** The least of several measurements. The first also warms up a JIT. */
export async function bestOf(count: number, measure: () => Promise<number>): Promise<number> {
  let best = Infinity;
  for (let trial = 0; trial < count; trial++) best = Math.min(best, await measure());
  return best;
}

/** The least of each one's measurements. They take turns, so a slow spell of the machine hits all. */
export async function bestInTurns<Name extends string>(
  count: number,
  measures: Record<Name, () => Promise<number>>,
): Promise<Record<Name, number>> {
  const best: Partial<Record<Name, number>> = {};
  for (let trial = 0; trial < count; trial++) {
    for (const name of Object.keys(measures) as Name[])
      best[name] = Math.min(best[name] ?? Infinity, await measures[name]());
  }
  return best as Record<Name, number>;
}

export interface Figure {
  readonly name: string;
  readonly unit: string;
  readonly firn: number;
  /** What Firn's figure is compared with. */
  readonly peer: number;
  readonly ratio: number;
  /** Without either, the figure is only reported. */
  readonly atLeast?: number;
  readonly atMost?: number;
}

const isMet = ({ ratio, atLeast = -Infinity, atMost = Infinity }: Figure) =>
  ratio >= atLeast && ratio <= atMost;

function cellsOf(figure: Figure): string[] {
  const { name, unit, firn, peer, ratio, atLeast, atMost } = figure;
  const amount = (value: number) =>
    `${value >= 100 ? Math.round(value) : value.toPrecision(3)} ${unit}`;
  const target = atLeast ? `at least ${atLeast}` : atMost ? `at most ${atMost}` : '';
  return [
    name,
    amount(firn),
    amount(peer),
    ratio.toFixed(2),
    target,
    target && (isMet(figure) ? 'met' : 'MISSED'),
  ];
}

export class Figures {
  private readonly all: Figure[] = [];

  add(figure: Figure): void {
    this.all.push(figure);
    console.error(cellsOf(figure).join('  '));
  }

  /** For times: the ratio says how many times faster Firn is. */
  speed(name: string, firn: number, peer: number, atLeast?: number): void {
    this.add({ name, unit: 's', firn, peer, ratio: peer / firn, atLeast });
  }

  /** Beside a limit that Firn sets itself. */
  within(name: string, unit: string, firn: number, limit: number): void {
    this.add({ name, unit, firn, peer: limit, ratio: firn / limit, atMost: 1 });
  }

  /** Returns whether every target was met. */
  print(): boolean {
    console.log(grid(this.all.map(cellsOf), ['', 'Firn', 'beside', 'ratio', 'target', '']));
    return this.all.every(isMet);
  }
}
