import { Pencil, Play, Plus } from 'lucide-react';
import type { RunJson } from '../../runs/run-records.js';
import { call, finished, path } from '../api.js';
import { toRun } from '../runs/run-grid.js';
import { useRights } from '../session.js';
import { Action } from '../ui/action.js';
import {
  formOf,
  formOfParameters,
  type Parameter,
  type Schema,
  text,
  TEXT_MAP,
  useBodyOf,
  valuesFor,
  type Values,
  without,
} from '../ui/schema.js';
import { type Kind, KINDS, type Stored } from './kinds.js';

const routeOf = (kind: Kind, name: string) => `/${kind}s${path`/${name}`}`;

interface Start {
  readonly label: string;
  readonly title?: string;
  readonly form?: Schema;
  readonly initial?: Values;
  readonly run: Parameters<typeof Action<Values>>[0]['run'];
}

function startOf(kind: Kind, stored: Stored): Start {
  const route = routeOf(kind, stored.name);
  const run = async (body: Values) => toRun(await call('POST', `${route}/runs`, body));
  if (kind === 'connection')
    return {
      label: 'Test',
      run: async () => ({
        say: (await finished(await call('POST', `${route}/test`))).summary ?? '',
      }),
    };
  if (kind === 'crawler') return { label: 'Crawl', run };
  if (kind === 'ruleset')
    return {
      label: 'Check',
      run,
      ...(!stored.table && {
        title: 'Check a table',
        form: formOf({ table: text('', { format: 'table' }) }),
      }),
    };
  if (kind === 'workflow') {
    const { properties } = stored as Stored<'workflow'>;
    return {
      label: 'Run',
      run,
      ...(Object.keys(properties).length > 0 && {
        title: `Run ${stored.name}`,
        form: formOf({}, { properties: TEXT_MAP }),
        initial: { properties },
      }),
    };
  }
  if (kind === 'trigger')
    return {
      label: 'Fire',
      run: async () => ({
        say: `Started ${(await call<RunJson[]>('POST', `${route}/fire`, {})).map((each) => `${each.kind} ${each.target}`).join(', ')}`,
      }),
    };
  const { properties, required = [] } = formOfParameters(
    stored.parameters as Record<string, Parameter>,
  );
  // A parameter may be called anything, so the workflow's name goes by one that none has.
  const NAME = 'workflow name';
  return {
    label: 'Use',
    title: `Make a workflow from ${stored.name}`,
    form: {
      type: 'object',
      properties: {
        [NAME]: text('One that this blueprint made before is made anew'),
        ...properties,
      },
      required: [NAME, ...required],
    },
    async run({ [NAME]: workflow, ...parameters }) {
      const { summary } = await finished(
        await call('POST', `${route}/runs`, { workflow, parameters }),
      );
      return { say: summary ?? '', go: routeOf('workflow', String(workflow)) };
    },
  };
}

export function StartDefinition({
  kind,
  stored,
  look,
}: {
  kind: Kind;
  stored: Stored;
  look: 'primary' | 'quiet';
}) {
  const isAllowed = useRights().may(kind === 'blueprint' ? 'create-jobs' : 'run-jobs');
  return (
    <Action
      {...startOf(kind, stored)}
      icon={look === 'primary' ? Play : undefined}
      look={look}
      isAllowed={isAllowed}
    />
  );
}

/** Its route's own shape, with the few members that a form shows differently. */
function useFormOf(kind: Kind): Schema {
  const schema = without(useBodyOf('put', `/${kind}s/{name}`), 'code', 'workingDir');
  const { password, source, ...rest } = schema.properties ?? {};
  const secret = password && {
    ...password,
    anyOf: password.anyOf?.map((branch, index) =>
      index === 0 ? { ...branch, format: 'password' } : branch,
    ),
  };
  const { description, url, user, ...others } = rest;
  const properties = {
    url,
    user,
    password: secret,
    ...others,
    source: source && { ...source, format: 'code' },
    description,
  };
  return {
    ...schema,
    properties: Object.fromEntries(
      Object.entries(properties).flatMap(([name, each]) => (each ? [[name, each]] : [])),
    ),
  };
}

/** A secret that is stored encrypted never comes back, so it has to be given again. */
function editable(kind: Kind, stored: Stored) {
  if (kind !== 'connection') return { values: stored, lost: [] };
  const all = Object.entries((stored as Stored<'connection'>).secrets);
  const { password, ...secrets } = Object.fromEntries(
    all.filter(([, secret]) => !('encrypted' in secret)),
  );
  return {
    values: { ...stored, password, secrets },
    lost: all.flatMap(([name, secret]) => ('encrypted' in secret ? name : [])),
  };
}

/** Without `stored`, it creates one. */
export function EditDefinition({ kind, stored }: { kind: Kind; stored?: Stored }) {
  const form = useFormOf(kind);
  const isAllowed = useRights().may(KINDS[kind].changedBy);
  async function save({ name = stored?.name, ...spec }: Values) {
    const route = routeOf(kind, String(name));
    await call('PUT', `${route}?replace=${stored !== undefined}`, spec);
    return { go: route };
  }
  if (!stored) {
    const named = {
      ...form,
      properties: { name: text(), ...form.properties },
      required: ['name', ...(form.required ?? [])],
    };
    return (
      <Action
        label={`New ${kind}`}
        confirm="Create"
        icon={Plus}
        look="primary"
        title={`New ${kind}`}
        isAllowed={isAllowed}
        form={named}
        run={save}
      />
    );
  }
  const { values, lost } = editable(kind, stored);
  return (
    <Action
      label="Edit"
      confirm="Save"
      icon={Pencil}
      title={`Edit ${stored.name}`}
      isAllowed={isAllowed}
      form={form}
      initial={valuesFor(form, values)}
      run={save}
    >
      {lost.length > 0 && (
        <p>
          <strong>
            Give its {lost.join(' and ')} again. A secret is never shown, and one that is left out
            is removed.
          </strong>
        </p>
      )}
    </Action>
  );
}
