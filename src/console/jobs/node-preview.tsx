import { useQuery } from '@tanstack/react-query';
import { Eye } from 'lucide-react';
import { useState } from 'react';
import { queries } from '../api.js';
import { Grid, ResultGrid } from '../ui/grid.js';
import { Card, Choice } from '../ui/layout.js';
import { Empty, Loading, Problem } from '../ui/states.js';
import { type Draft, type DraftNode, nodeIn, printDraft, referencesTo, upTo } from './draft.js';
import type { Drawing } from './graph-canvas.js';
import { type Preview, preview, type PreviewContext } from './previews.js';

/** Only what the node is made from is sent, so the rest of the graph may be unfinished. */
function requestFor(draft: Draft, node: string, context: PreviewContext) {
  const part = upTo(draft, nodeIn(node));
  const connections = part.nodes.flatMap(({ options: { connection } }) =>
    typeof connection === 'string' ? connection : [],
  );
  return { ...context, source: printDraft(part), node, connections, limit: 50 };
}

/** From a preview that has been made, and still holds. */
export const knownColumns = (draft: Draft, reference: string, context: PreviewContext) =>
  queries
    .getQueryData<Preview>(['preview', requestFor(draft, reference, context)])
    ?.columns.map(({ name }) => name) ?? [];

export function NodePreview({
  draft,
  types,
  node,
  context,
  change,
}: Drawing & { node: DraftNode; context: PreviewContext }) {
  const { role, outputs } = types.get(node.type) ?? {};
  // A target gives no rows, so it shows those that it would write.
  const references = role === 'target' ? node.inputs : referencesTo(node, outputs);
  const [chosen, setChosen] = useState('');
  const [view, setView] = useState('rows');
  const reference = references.includes(chosen) ? chosen : references[0];
  const request = requestFor(draft, reference ?? '', context);
  const { data, error, isFetching, refetch } = useQuery({
    queryKey: ['preview', request],
    queryFn: () => preview(request),
    enabled: false,
    gcTime: 3_600_000,
  });
  const actions = (
    <>
      {references.length > 1 && (
        <Choice
          label="Frame"
          value={reference ?? ''}
          options={references.map((each) => [each, each])}
          onChange={setChosen}
        />
      )}
      <Choice
        label="Show"
        value={view}
        options={[
          ['rows', 'Rows'],
          ['schema', 'Output schema'],
        ]}
        onChange={setView}
      />
      <button disabled={!change || !reference || isFetching} onClick={() => void refetch()}>
        <Eye /> Preview
      </button>
    </>
  );
  const schema = (columns: Preview['columns']) => (
    <Grid
      label="Output schema"
      rows={columns}
      empty={null}
      columns={[
        { header: 'Column', cell: ({ name }) => name },
        { header: 'Type', grow: 2, className: 'code', cell: ({ type }) => type },
      ]}
    />
  );
  return (
    <Card className="preview" title={`Preview of ${node.id}`} actions={actions}>
      {isFetching ? (
        <Loading text="Running" />
      ) : error ? (
        <Problem error={error} />
      ) : !data ? (
        <Empty title="See its first rows and its schema">
          A preview runs the nodes up to this one, and writes nothing.
        </Empty>
      ) : view === 'rows' ? (
        <ResultGrid label="Preview" result={data} />
      ) : (
        schema(data.columns)
      )}
    </Card>
  );
}
