import { useInfiniteQuery } from '@tanstack/react-query';
import { type ReactNode, useCallback } from 'react';
import { Link } from 'react-router';
import type { RunJson } from '../../runs/run-records.js';
import { call, path, query } from '../api.js';
import { NONE, spanText } from '../format.js';
import { Grid } from '../ui/grid.js';
import { Badge, Empty, Loaded, Time } from '../ui/states.js';

type Filter = Parameters<typeof query>[0] & { readonly limit?: number };

/** Newest first, a page at a time. They stay live until one has scrolled far down. */
export function useRuns({ limit = 200, ...filter }: Filter) {
  const { data, error, refetch, hasNextPage, isFetching, fetchNextPage } = useInfiniteQuery({
    queryKey: ['runs', limit, filter],
    initialPageParam: '',
    queryFn: ({ pageParam: after, signal }) =>
      call<RunJson[]>('GET', `/runs${query({ ...filter, limit, after })}`, undefined, signal),
    getNextPageParam: (page) => (page.length < limit ? undefined : page.at(-1)?.id),
    refetchInterval: ({ state }) => (state.data?.pages.length ?? 0) <= 2 && 2000,
    refetchOnWindowFocus: false,
    gcTime: 0,
  });
  const more = useCallback(
    () => void (hasNextPage && !isFetching && fetchNextPage()),
    [hasNextPage, isFetching, fetchNextPage],
  );
  return { data: data?.pages.flat(), error, refetch, more };
}

export const durationOf = ({ startedAt, endedAt }: RunJson) =>
  startedAt
    ? spanText(Math.max(0, (endedAt ? Date.parse(endedAt) : Date.now()) - Date.parse(startedAt)))
    : NONE;

export const newestFirst = (a: RunJson, b: RunJson) =>
  (a.createdAt ?? '') < (b.createdAt ?? '') ? 1 : -1;

export const RunLink = ({ id }: { id?: string | null }) =>
  id && (
    <Link className="code" to={path`/runs/${id}`}>
      {id}
    </Link>
  );

const LISTS: Readonly<Record<string, string>> = {
  job: 'jobs',
  crawler: 'crawlers',
  workflow: 'workflows',
  blueprint: 'blueprints',
  'connection-test': 'connections',
};

export function TargetLink({ run: { kind, target, catalog } }: { run: RunJson }) {
  return catalog || /^(preview|purge|quality)$/.test(kind) ? (
    target
  ) : (
    <Link to={`/${LISTS[kind] ?? 'tables'}${path`/${target}`}`}>{target}</Link>
  );
}

export const RunGrid = ({
  runs,
  onEnd,
  empty = <Empty title="No runs yet" />,
}: {
  runs: readonly RunJson[];
  onEnd?: () => void;
  empty?: ReactNode;
}) => (
  <Grid
    label="Runs"
    rows={runs}
    empty={empty}
    onEnd={onEnd}
    keyOf={({ id }) => id}
    columns={[
      { header: 'Run', width: 124, cell: ({ id }) => <RunLink id={id} /> },
      { header: 'State', width: 104, cell: ({ state }) => <Badge>{state}</Badge> },
      { header: 'Kind', width: 136, cell: ({ kind, dryRun }) => (dryRun ? `${kind}, dry` : kind) },
      { header: 'Of', cell: (run) => <TargetLink run={run} /> },
      {
        header: 'Outcome',
        grow: 3,
        cell: ({ error, summary, progress }) => error?.message ?? summary ?? progress,
      },
      {
        header: 'Started',
        width: 124,
        className: 'muted',
        cell: ({ createdAt }) => <Time at={createdAt} />,
      },
      { header: 'Took', width: 96, className: 'number', cell: durationOf },
    ]}
  />
);

export function RunList({ filter, empty }: { filter: Filter; empty?: ReactNode }) {
  const runs = useRuns(filter);
  return (
    <Loaded of={runs}>{(all) => <RunGrid runs={all} onEnd={runs.more} empty={empty} />}</Loaded>
  );
}

/** For an action that has started a run. */
export const toRun = ({ id }: RunJson) => ({ go: path`/runs/${id}` });
