import { Download, Play, Square } from 'lucide-react';
import { useState } from 'react';
import { useLocation, useNavigate } from 'react-router';
import type { SnapshotJson } from '../../api/native/table-json.js';
import { path, queries, query, send, useApi, useSql } from '../api.js';
import { counted, formatSize, spanText, timeText } from '../format.js';
import { Action } from '../ui/action.js';
import { CodeEditor } from '../ui/code-editor.js';
import { ResultGrid } from '../ui/grid.js';
import { Card, Choice, Page, useSetting } from '../ui/layout.js';
import { formOf } from '../ui/schema.js';
import { Empty, Loading, Problem } from '../ui/states.js';
import { FIRN_SQL } from './completion.js';
import { type Mention, mentionsIn, withVersion } from './table-mentions.js';

const SHOWN_SNAPSHOTS = 300;
const FORMATS = formOf({ format: { enum: ['csv', 'json', 'parquet', 'arrow'] } });

function SnapshotPicker({
  mention: { table, version },
  onChange,
}: {
  mention: Mention;
  onChange: (version: string) => void;
}) {
  const { data: history } = useApi<SnapshotJson[]>(path`/tables/${table}/history`, {
    structuralSharing: false,
  });
  if (!history) return null;
  const options = new Map([
    ['', 'Current snapshot'],
    ...history
      .flatMap(({ refs }) => refs)
      .filter((ref) => ref !== 'main')
      .map((ref) => [`'${ref.replaceAll("'", "''")}'`, ref] as const),
    ...history
      .slice(-SHOWN_SNAPSHOTS)
      .reverse()
      .map(
        ({ snapshotId, committedAt, operation }) =>
          [snapshotId, `${timeText(committedAt ?? '')} · ${operation} · ${snapshotId}`] as const,
      ),
  ]);
  if (!options.has(version)) options.set(version, version);
  return (
    <span className="row picker">
      <code>{table}</code>
      <Choice
        label={`Snapshot of ${table}`}
        value={version}
        options={[...options]}
        onChange={onChange}
      />
    </span>
  );
}

async function download(sql: string, format: string): Promise<void> {
  const reply = await send('POST', '/sql', { sql, format, forSpreadsheets: true });
  const href = URL.createObjectURL(await reply.blob());
  Object.assign(document.createElement('a'), { href, download: `result.${format}` }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

function Result({ sql, revision }: { sql: string; revision: string }) {
  const { data, error, isFetching } = useSql(sql, 5000, revision);
  const [stoppedAt, setStoppedAt] = useState<string>();
  if (isFetching || !data)
    return (
      <Card
        className="fill"
        title="Result"
        actions={
          isFetching && (
            <button
              onClick={() => {
                setStoppedAt(revision);
                void queries.cancelQueries({ queryKey: ['sql'] });
              }}
            >
              <Square /> Stop
            </button>
          )
        }
      >
        <Problem error={error} />
        {isFetching ? (
          <Loading text="Running" />
        ) : (
          !error &&
          (stoppedAt === revision ? (
            <Empty title="Stopped" />
          ) : (
            <Empty title="Run a query to see its rows">
              Name tables as <code>namespace.table</code>. Ctrl-Space completes, and Ctrl-Enter
              runs.
            </Empty>
          ))
        )}
      </Card>
    );
  const total = (of: 'filesScanned' | 'filesSkipped' | 'bytesScanned') =>
    data.scans.reduce((sum, scan) => sum + scan[of], 0);
  const actions = (
    <>
      <small role="status">
        {data.isCut && 'The first '}
        {counted(data.rows.length, 'row')} in {spanText(data.ms)}
        {data.scans.length > 0 &&
          ` · scanned ${counted(total('filesScanned'), 'file')} (${formatSize(total('bytesScanned'))}), skipped ${total('filesSkipped')}`}
      </small>
      <Action<{ format: string }>
        label="Download"
        icon={Download}
        title="Download the whole result"
        form={FORMATS}
        initial={{ format: 'csv' }}
        run={({ format }) => download(sql, format)}
      >
        <p>
          The query runs again, and the browser holds the result. For one of many gigabytes, use{' '}
          <code>firn sql</code>. In CSV, text that a spreadsheet would run as a formula gets an
          apostrophe in front.
        </p>
      </Action>
    </>
  );
  return (
    <Card className="fill" title="Result" actions={actions}>
      <ResultGrid label="Result" result={data} />
    </Card>
  );
}

export default function SqlPage() {
  const [ran] = useSetting('q');
  const { key } = useLocation();
  const navigate = useNavigate();
  // What is typed belongs to one entry of the history, so Back shows the query that was run then.
  const [typed, setTyped] = useState({ key, sql: ran });
  const sql = typed.key === key ? typed.sql : ran;
  const run = (q = sql) => void navigate(`/sql${query({ q })}`, { replace: q === ran });
  const actions = (
    <button
      className="primary"
      disabled={sql.trim() === ''}
      title="Ctrl-Enter"
      onClick={() => run()}
    >
      <Play /> Run
    </button>
  );
  return (
    <Page title="SQL" actions={actions}>
      <Card className="query">
        <CodeEditor
          label="Query"
          value={sql}
          language={FIRN_SQL}
          onChange={(next) => setTyped({ key, sql: next })}
          onSubmit={run}
        />
        <footer className="row">
          {mentionsIn(sql)
            .slice(0, 4)
            .map((mention, index) => (
              <SnapshotPicker
                key={index}
                mention={mention}
                onChange={(version) => run(withVersion(sql, mention, version))}
              />
            ))}
        </footer>
      </Card>
      <Result sql={ran} revision={key} />
    </Page>
  );
}
