import { counted } from '../../../config/report.js';
import type { FileRows, ReadRequest } from '../reader.js';
import { memberNameOf } from './member-names.js';
import type { Reading } from './readings.js';
import { reportDoubt, type SurveyedColumn, typedSql, type Verdict } from './settle.js';
import { type FileSurveys, type SurveyRequest, trimmedSql } from './survey.js';

/** The SQL for a column of text once its type is settled, and what its user is told. */

export interface TextColumn {
  readonly name: string;
  /** Such a column is left out if it is empty too. */
  readonly unnamed?: boolean;
  /** Set where a file says that its values are text. Only a declared type overrules that. */
  readonly isText?: boolean;
}

/** A query whose columns are text, but for those in `also`, which pass through, and `file`. */
export interface TextRows extends Pick<FileRows, 'sql' | 'locate'> {
  readonly columns: readonly TextColumn[];
  readonly also?: readonly string[];
  /** The column with the place of each row's file, if there are several. */
  readonly file?: string;
  /** By the files' places. */
  readonly dialects?: ReadonlyMap<number, string>;
  /** The query with these columns in their types, if each of their texts has its `plainForm`. */
  readonly parsed?: (readings: ReadonlyMap<string, Reading>) => Promise<string | undefined>;
}

export interface Column extends TextColumn, SurveyedColumn {
  readonly x: string;
  /** Whether its type is for the values to tell. */
  readonly isOpen: boolean;
  surveys: FileSurveys;
  verdict: Verdict;
  /** Two spellings of one number. */
  twins?: readonly string[];
}

const WITH_UNIT = /^\p{Sc} ?-?\d[\d.,]*$|^-?\d[\d.,]* ?[\p{Sc}%]$/u;

function choiceSql(x: string, reading: Reading): string {
  const member = memberNameOf(reading.type);
  const [type, text] = [`UNION("${member}" ${reading.type}, string VARCHAR)`, trimmedSql(x)];
  return `CASE WHEN ${text} IS NULL THEN NULL
    WHEN ${reading.fits(text)} THEN union_value("${member}" := ${text}::${reading.type})::${type}
    ELSE union_value(string := ${x})::${type} END`;
}

export async function columnSql(
  { name, x, verdict, declared, hint, twins }: Column,
  { locate }: TextRows,
  request: Omit<ReadRequest, 'files'>,
  surveying: SurveyRequest,
): Promise<string> {
  const { note, choices } = request;
  const { nullWords, example } = verdict.survey;
  const placed = async (value: string, file?: number) => {
    const place = await locate?.(name, value, file);
    return `"${value}" in the column ${name}${place ? ` (${place})` : ''}`;
  };
  if (twins) {
    const remedy = `If they are numbers, pass --type '${name}=double' (types in a job)`;
    note(`The column ${name} is text, so that "${twins.join('" and "')}" stay apart. ${remedy}`);
    return x;
  }
  if (nullWords > 0 && (verdict.kind === 'typed' || verdict.kind === 'empty'))
    note(`In the column ${name}, ${counted(nullWords, 'word')} such as NULL or N/A became null`);
  switch (verdict.kind) {
    case 'text':
      if (!declared && WITH_UNIT.test(example))
        note(`The column ${name} is text, so that values such as "${example}" keep their unit`);
      return declared && declared.kind !== 'string' ? trimmedSql(x) : x;
    case 'empty':
      if (declared) return 'NULL::VARCHAR';
      return hint && hint !== 'VARCHAR' ? `NULL::${hint}` : x;
    case 'typed':
      return typedSql(x, verdict, { ...surveying, isDeclared: declared !== undefined });
    case 'mixed':
      if (choices && !verdict.reading.respell) return choiceSql(x, verdict.reading);
      note(`The column ${name} is text because of values such as ${await placed(verdict.misfit)}`);
      return x;
    case 'ambiguous':
      await reportDoubt(request, [name], verdict, () => placed(verdict.value, verdict.file));
      return x;
  }
}
