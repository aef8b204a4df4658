import { Plus, X } from 'lucide-react';
import { type ReactNode, useState } from 'react';
import { defined } from '../../../config/collections.js';
import { labelOf, valueText } from '../format.js';
import { Choice } from './layout.js';
import { type InputProps, Scalar } from './scalar-input.js';
import type { Schema, Values } from './schema.js';

/** A form for any declaration. What is left empty is left out, so that its default holds. */

const KINDS = { string: 'One value', array: 'A list', object: 'In detail' };
const FEW_MEMBERS = 7;

const kindOf = (value: unknown) =>
  Array.isArray(value)
    ? 'array'
    : typeof value === 'object' && value !== null
      ? 'object'
      : 'string';
const kindIn = ({ type }: Schema) => (type === 'array' || type === 'object' ? type : 'string');

const Remove = ({ label, onClick }: { label: string; onClick: () => void }) => (
  <button type="button" className="quiet" aria-label={`Remove ${label}`} onClick={onClick}>
    <X />
  </button>
);

const Add = ({ label, onClick }: { label: string; onClick: () => void }) => (
  <button type="button" className="quiet add" aria-label={`Add to ${label}`} onClick={onClick}>
    <Plus /> Add
  </button>
);

/** Rows that are still blank stay on show, though the value has no trace of them. */
function useRows<Row>(
  toRows: () => Row[],
  toValue: (rows: Row[]) => unknown,
  onChange: (value: unknown) => void,
) {
  const [own, setOwn] = useState(toRows);
  const isCurrent = JSON.stringify(toValue(own)) === JSON.stringify(toValue(toRows()));
  return [
    isCurrent ? own : toRows(),
    (rows: Row[]) => {
      setOwn(rows);
      onChange(toValue(rows));
    },
  ] as const;
}

function List({ schema: { items = {} }, label, value, onChange }: InputProps) {
  const given = (rows: unknown[]) => rows.filter((row) => row !== undefined);
  const blank = kindIn(items) === 'string' && !items.anyOf ? [undefined] : [];
  const [rows, setRows] = useRows<unknown>(
    () => (Array.isArray(value) && value.length > 0 ? value : blank),
    (all) => (given(all).length > 0 ? given(all) : undefined),
    onChange,
  );
  return (
    <div className="rows">
      {rows.map((row, index) => (
        <div key={index}>
          <Input
            schema={items}
            label={`${label} ${index + 1}`}
            value={row}
            onChange={(next) => setRows(rows.with(index, next))}
          />
          <Remove
            label={`${label} ${index + 1}`}
            onClick={() => setRows(rows.toSpliced(index, 1))}
          />
        </div>
      ))}
      <Add label={label} onClick={() => setRows([...rows, undefined])} />
    </div>
  );
}

function Pairs({ schema: { additionalProperties: inner }, label, value, onChange }: InputProps) {
  const toValue = (all: [string, unknown][]) => {
    const named = all
      .filter(([key]) => key !== '')
      .map(([key, each]) => [key, each ?? ''] as const);
    return named.length > 0 ? Object.fromEntries(named) : undefined;
  };
  const [rows, setRows] = useRows<[string, unknown]>(
    () => Object.entries(kindOf(value) === 'object' ? (value as Values) : {}),
    toValue,
    onChange,
  );
  return (
    <div className="rows">
      {rows.map(([key, each], index) => (
        <div key={index}>
          <input
            className="key"
            aria-label={`${label} ${index + 1} name`}
            placeholder="name"
            value={key}
            onChange={({ target }) => setRows(rows.with(index, [target.value, each]))}
          />
          <Input
            schema={typeof inner === 'object' ? inner : {}}
            label={`${label} ${index + 1} value`}
            value={each}
            onChange={(next) => setRows(rows.with(index, [key, next]))}
          />
          <Remove
            label={`${label} ${index + 1}`}
            onClick={() => setRows(rows.toSpliced(index, 1))}
          />
        </div>
      ))}
      <Add label={label} onClick={() => setRows([...rows, ['', undefined]])} />
    </div>
  );
}

/** One of several shapes: that of its value, or the one that is chosen. */
function Either({ branches, ...props }: InputProps & { branches: readonly Schema[] }) {
  const [chosen, setChosen] = useState(kindIn(branches[0] ?? {}));
  const kind = props.value === undefined ? chosen : kindOf(props.value);
  const kinds = [...new Set(branches.map(kindIn))];
  const fitting = branches.filter((branch) => kindIn(branch) === kind);
  // Objects that differ in their members show as one, with all of them.
  const schema =
    kind === 'object' && fitting.length > 1
      ? {
          type: kind,
          properties: Object.assign(
            {},
            ...fitting.map(({ properties }) => properties),
          ) as Schema['properties'],
        }
      : (fitting[0] ?? {});
  return (
    <div className="either">
      <Input {...props} schema={schema} />
      {kinds.length > 1 && (
        <Choice
          label={`Form of ${props.label}`}
          value={kind}
          options={kinds.map((each) => [each, KINDS[each]])}
          onChange={(next) => {
            setChosen(next);
            props.onChange(undefined);
          }}
        />
      )}
    </div>
  );
}

function Input(props: InputProps): ReactNode {
  const { schema, label, value, onChange } = props;
  if (schema.anyOf?.every((branch) => 'const' in branch))
    return (
      <Scalar {...props} schema={{ ...schema, enum: schema.anyOf.map((branch) => branch.const) }} />
    );
  if (schema.anyOf)
    return <Either {...props} branches={schema.anyOf.filter((branch) => !branch.prefixItems)} />;
  if (schema.type === 'array') return <List {...props} />;
  if (schema.type !== 'object') return <Scalar {...props} />;
  if (!schema.properties) return <Pairs {...props} />;
  const values = kindOf(value) === 'object' ? (value as Values) : {};
  return (
    <SchemaForm
      schema={schema}
      within={label}
      values={values}
      onChange={(next) => onChange(Object.keys(next).length > 0 ? next : undefined)}
    />
  );
}

/** `code` in a description is between backticks. */
export const Help = ({ text = '' }) =>
  text && (
    <small>
      {text
        .replace(/^[a-z]+\b(?![:.(])/, labelOf)
        .split('`')
        .map((part, index) => (index % 2 ? <code key={index}>{part}</code> : part))}
    </small>
  );

interface FormProps {
  readonly schema: Schema;
  readonly values: Values;
  readonly onChange: (values: Values) => void;
  /** The label of the member that holds it. */
  readonly within?: string;
}

const isSet = (value: unknown, { default: fallback }: Schema) =>
  value !== undefined && !['[]', '{}', valueText(fallback)].includes(valueText(value));

export function SchemaForm({
  schema: { properties = {}, required = [] },
  values,
  onChange,
  within,
}: FormProps) {
  // By the first values, so that no field moves while it is being typed in.
  const [first] = useState(values);
  const members = Object.entries(properties).sort(
    ([a], [b]) => Number(required.includes(b)) - Number(required.includes(a)),
  );
  const isUpFront = ([name, schema]: [string, Schema], index: number) =>
    members.length <= FEW_MEMBERS ||
    index < 3 ||
    required.includes(name) ||
    isSet(first[name], schema);
  const field = ([name, schema]: [string, Schema]) => {
    const title = schema.title ?? labelOf(name);
    const set = (value: unknown) => onChange(defined({ ...values, [name]: value }));
    return (
      <div className="field" key={name}>
        <span aria-hidden>
          {title}
          {required.includes(name) && <b title="required"> *</b>}
        </span>
        <Input
          schema={schema}
          label={within ? `${within} ${title.toLowerCase()}` : title}
          value={values[name]}
          onChange={set}
          isRequired={!within && required.includes(name)}
        />
        <Help text={schema.description} />
      </div>
    );
  };
  const isOneLine = members.length <= 3 && members.every(([, { type }]) => type === 'string');
  const rest = members.filter((member, index) => !isUpFront(member, index));
  return (
    <div className={!within ? 'form' : isOneLine ? 'form nested line' : 'form nested'}>
      {members.filter(isUpFront).map(field)}
      {rest.length > 0 && (
        <details>
          <summary>{rest.length} more options</summary>
          <div className="form">{rest.map(field)}</div>
        </details>
      )}
    </div>
  );
}
