import { createContext, useContext, useId, useState } from 'react';
import { useApi } from '../api.js';
import { valueText } from '../format.js';
import { Choice } from './layout.js';
import type { Schema } from './schema.js';

export interface InputProps {
  readonly schema: Schema;
  readonly label: string;
  readonly value: unknown;
  readonly onChange: (value: unknown) => void;
  readonly isRequired?: boolean;
}

/** The columns that a field of the format `path` suggests. */
export const KnownColumns = createContext<readonly string[]>([]);

const SUGGESTIONS = 50;

function useSuggestions(format: string | undefined, typed: string): readonly string[] {
  const columns = useContext(KnownColumns);
  const { data: tables = [] } = useApi<{ name: string }[]>(format === 'table' && '/tables');
  const all = format === 'path' ? columns : tables.map(({ name }) => name);
  return all.filter((each) => each.includes(typed)).slice(0, SUGGESTIONS);
}

/** A text that may stand for a number, or for any JSON. What does not parse stays text, for the daemon to refuse by name. */
function parsed(text: string, { type }: Schema): unknown {
  if (text === '') return undefined;
  if ([type].flat().includes('string')) return text;
  try {
    return /\d{16}/.test(text) ? text : JSON.parse(text);
  } catch {
    return text;
  }
}

function TextInput({ schema, label, value, onChange, isRequired }: InputProps) {
  const [typed, setTyped] = useState('');
  const text =
    valueText(parsed(typed, schema)) === valueText(value)
      ? typed
      : value === undefined
        ? ''
        : valueText(value);
  const id = useId();
  const suggestions = useSuggestions(schema.format, text);
  const common = {
    'aria-label': label,
    value: text,
    required: isRequired,
    spellCheck: false,
    placeholder: schema.default === undefined ? undefined : valueText(schema.default),
    onChange: ({ target }: { target: { value: string } }) => {
      setTyped(target.value);
      onChange(parsed(target.value, schema));
    },
  };
  if (/^(sql|code|dqdl|lines)$/.test(schema.format ?? ''))
    return <textarea {...common} rows={Math.min(14, text.split('\n').length + 1)} />;
  return (
    <>
      <input
        {...common}
        type={schema.format === 'password' ? 'password' : 'text'}
        list={id}
        autoComplete="off"
      />
      <datalist id={id}>
        {suggestions.map((each) => (
          <option key={each} value={each} />
        ))}
      </datalist>
    </>
  );
}

export function Scalar(props: InputProps) {
  const { schema, label, value, onChange, isRequired } = props;
  const choices = schema.type === 'boolean' ? [true, false] : schema.enum;
  if (!choices) return <TextInput {...props} />;
  const textOf = (choice: unknown) =>
    typeof choice === 'boolean' ? (choice ? 'yes' : 'no') : valueText(choice);
  const unset = isRequired
    ? 'choose…'
    : schema.default === undefined
      ? 'default'
      : `default (${textOf(schema.default)})`;
  const all = value === undefined || choices.includes(value) ? choices : [...choices, value];
  return (
    <Choice
      label={label}
      value={value === undefined ? '' : textOf(value)}
      options={[['', unset], ...all.map((choice) => [textOf(choice), textOf(choice)] as const)]}
      onChange={(next) => onChange(all.find((choice) => textOf(choice) === next))}
    />
  );
}
