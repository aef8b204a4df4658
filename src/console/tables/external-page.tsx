import { Trash2 } from 'lucide-react';
import { Link, useParams } from 'react-router';
import type { ExternalJson } from '../../api/native/external-tables.js';
import { call, path, useApi } from '../api.js';
import { counted, formatSize } from '../format.js';
import { toRun } from '../runs/run-grid.js';
import { useRights } from '../session.js';
import { QueryButton } from '../sql/query-button.js';
import { Action } from '../ui/action.js';
import { Card, Facts, Page } from '../ui/layout.js';
import { Badge, Loaded } from '../ui/states.js';
import { Rows } from './contents.js';

export default function ExternalPage() {
  const { name = '' } = useParams();
  const { may } = useRights();
  const route = path`/external-tables/${name}`;
  const table = useApi<ExternalJson>(route);
  const actions = table.data && (
    <>
      <Action
        label="Drop"
        icon={Trash2}
        look="danger"
        isAllowed={may('write', name)}
        title={`Drop ${name}?`}
        run={() => call('DELETE', route).then(() => ({ go: '/tables?show=external-tables' }))}
      >
        <p>
          Its description is lost, and its data stays. A crawler finds it again unless it is told
          not to.
        </p>
      </Action>
      <Action
        label="Convert to Iceberg"
        isAllowed={may('administer', name) && table.data.classification === 'parquet'}
        title={`Convert ${name}?`}
        run={async () => toRun(await call('POST', `${route}/convert`))}
      >
        <p>
          It becomes an Iceberg table over the same files. Files that arrive in its folder later are
          no longer seen.
        </p>
      </Action>
      <QueryButton table={name} />
    </>
  );
  return (
    <Page
      parent="tables"
      title={name}
      beside={<Badge>{table.data?.deprecated ? 'deprecated' : 'external'}</Badge>}
      actions={actions}
    >
      <Loaded of={table}>
        {({ location, classification, crawler, files, bytes, partitionKeys, partitions }) => (
          <>
            <Card title="About">
              <Facts
                of={{
                  Location: <code>{location}</code>,
                  Format: classification,
                  Crawler: crawler && <Link to={path`/crawlers/${crawler}`}>{crawler}</Link>,
                  Size: files
                    ? `${formatSize(bytes ?? 0)} in ${counted(files, 'file')}`
                    : undefined,
                  Partitions:
                    partitionKeys.length > 0 &&
                    `${partitions.length}, by ${partitionKeys.join(', ')}`,
                }}
              />
            </Card>
            <Rows table={{ name }} />
          </>
        )}
      </Loaded>
    </Page>
  );
}
