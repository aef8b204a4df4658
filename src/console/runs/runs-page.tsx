import { keepPreviousData } from '@tanstack/react-query';
import { OPTIMIZER_KINDS } from '../../../optimizers/option-list.js';
import type { RunCountsJson } from '../../runs/run-figures.js';
import type { RunState } from '../../runs/run-records.js';
import { query, useApi } from '../api.js';
import { countText } from '../format.js';
import { Bars } from '../ui/bars.js';
import { Card, Choice, Figures, Page, Search, useSetting } from '../ui/layout.js';
import { Empty, Loaded } from '../ui/states.js';
import { RunList } from './run-grid.js';

const HOUR_MS = 3_600_000;
const DAY_MS = 86_400_000;

const GROUPS: Readonly<Record<string, { tone: string; states: readonly RunState[] }>> = {
  Active: { tone: 'busy', states: ['queued', 'running', 'stopping'] },
  Succeeded: { tone: 'good', states: ['succeeded'] },
  Failed: { tone: 'bad', states: ['failed', 'timed-out'] },
  Stopped: { tone: 'plain', states: ['stopped'] },
};

const KINDS = [
  'job',
  'workflow',
  'crawler',
  ...OPTIMIZER_KINDS,
  'load',
  'quality',
  'delete',
  'update',
  'purge',
  'preview',
];

const dayOf = (ms: number) => new Date(ms).toISOString().slice(0, 10);
const any = (label: string, values: readonly string[]) => [
  ['', label] as const,
  ...values.map((value) => [value, value] as const),
];

function useDay(name: string, fallbackMs: number) {
  const [given, set] = useSetting(name, dayOf(fallbackMs));
  const ms =
    Date.parse(/^2\d{3}-\d\d-\d\d$/.test(given) ? given : '') || Date.parse(dayOf(fallbackMs));
  return {
    ms,
    input: (
      <input
        type="date"
        aria-label={name}
        defaultValue={dayOf(ms)}
        onChange={({ target }) => set(target.value)}
      />
    ),
  };
}

export default function RunsPage() {
  const from = useDay('from', Date.now() - 6 * DAY_MS);
  const to = useDay('to', Date.now());
  const [state, setState] = useSetting('state');
  const [kind, setKind] = useSetting('kind');
  const [target, setTarget] = useSetting('of');
  const spanMs = Math.max(DAY_MS, to.ms + DAY_MS - from.ms);
  const stepMs =
    spanMs <= 2 * DAY_MS
      ? HOUR_MS
      : spanMs <= 14 * DAY_MS
        ? 6 * HOUR_MS
        : DAY_MS * Math.ceil(spanMs / DAY_MS / 92);
  const filter = {
    kind,
    target,
    since: new Date(from.ms).toISOString(),
    before: new Date(from.ms + spanMs).toISOString(),
  };
  const counts = useApi<RunCountsJson>(
    `/run-counts${query({ ...filter, step: `${stepMs / HOUR_MS}h` })}`,
    { refetchInterval: 5000, placeholderData: keepPreviousData },
  );

  const byGroup = (steps: RunCountsJson) =>
    Object.entries(GROUPS).map(
      ([name, { states }]) =>
        [
          name,
          steps
            .flatMap((step) => states.map((each) => step.counts[each] ?? 0))
            .reduce((a, b) => a + b, 0),
        ] as const,
    );
  const barsOf = (steps: RunCountsJson) =>
    Array.from({ length: Math.ceil(spanMs / stepMs) }, (_, index) => {
      const start = new Date(from.ms + index * stepMs).toISOString();
      return {
        name: start.slice(5, stepMs < DAY_MS ? 16 : 10).replace('T', ' '),
        ...Object.fromEntries(byGroup(steps.filter((step) => step.from === start))),
      };
    });

  const actions = (
    <>
      <Search label="Exact name of a table or job" value={target} onChange={setTarget} />
      <Choice label="Kind" value={kind} options={any('Any kind', KINDS)} onChange={setKind} />
      <Choice
        label="State"
        value={state}
        options={any(
          'Any state',
          Object.values(GROUPS).flatMap(({ states }) => states),
        )}
        onChange={setState}
      />
      {from.input} <span className="muted">to</span> {to.input}
    </>
  );
  return (
    <Page title="Runs" actions={actions}>
      <Loaded of={counts}>
        {(steps) => (
          <>
            <Figures
              of={Object.fromEntries(
                byGroup(steps).map(([name, count]) => [name, countText(count)]),
              )}
            />
            <Card>
              <Bars
                label="Runs by state, in UTC"
                height={130}
                data={barsOf(steps)}
                series={Object.fromEntries(
                  Object.entries(GROUPS).map(([name, { tone }]) => [name, tone]),
                )}
              />
            </Card>
          </>
        )}
      </Loaded>
      <Card className="fill">
        <RunList
          filter={{ ...filter, state }}
          empty={<Empty title="No run matches">Widen the dates, or clear a filter.</Empty>}
        />
      </Card>
    </Page>
  );
}
