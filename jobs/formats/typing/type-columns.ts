import { raiseSql } from '../../../catalog/engine/engine-errors.js';
import { sqlType } from '../../../catalog/engine/engine-types.js';
import { quoteIdentifier } from '../../../catalog/engine/sql-text.js';
import { isPrimitive } from '../../../catalog/format/types.js';
import { FirnError } from '../../../config/errors.js';
import { counted } from '../../../config/report.js';
import { type FileRows, matchName, type ReadRequest } from '../reader.js';
import { decide, type Decision, familyOf, type Surveyed } from './decide.js';
import { looksNumeric, type Reading, readingsFor } from './readings.js';
import { memberNameOf } from './member-names.js';
import { isNullWord, NO_VALUES, NULL_WORDS, survey, trimmedSql } from './survey.js';

export interface TextColumn {
  readonly name: string;
  /** Such a column is left out if it is empty too. */
  readonly unnamed?: boolean;
}

/** A query whose columns are text, but for those in `also`, which pass through. */
export interface TextRows extends Pick<FileRows, 'sql' | 'locate'> {
  readonly columns: readonly TextColumn[];
  readonly also?: readonly string[];
  readonly delimiter?: string;
  /** The query with these columns in their types, if each of their texts has its `plainForm`. */
  readonly parsed?: (readings: ReadonlyMap<string, Reading>) => Promise<string | undefined>;
}

type Request = Omit<ReadRequest, 'files'>;

interface Column extends TextColumn, Surveyed {
  readonly x: string;
  /** Whether its type is for the values to tell. */
  readonly isOpen: boolean;
  survey: Surveyed['survey'];
}

type Decisions = ReadonlyMap<Column, Decision | undefined>;

type Conditions = ReadonlyMap<Column, string | undefined>;

const FIRST_ROWS = 2048;

function columnsOf({ columns }: TextRows, { declared = [], hints = [], options }: Request) {
  return columns.map((column): Column => {
    const [own, before] = [declared, hints].map((known) => matchName(known, column.name)?.type);
    return {
      ...column,
      x: quoteIdentifier(column.name),
      declared: own,
      hint: before && isPrimitive(before) ? sqlType(before) : undefined,
      isOpen: own ? familyOf(own) !== undefined : options.inferTypes !== false || !!column.unnamed,
      survey: NO_VALUES,
    };
  });
}

/** A quick condition on each text. If all meet it, what the first rows showed is true of all. */
function conditionFor({ x, survey, declared }: Column, decision?: Decision): string | undefined {
  if (decision?.kind === 'empty') return `${x} IS NULL`;
  if (decision?.kind !== 'typed' || decision.reading.respell) return undefined;
  const clean = !survey.padded && survey.nullWords === 0;
  const whole = !declared || survey.fitting.get(decision.reading)?.count === survey.values;
  return clean && whole ? `(${x} IS NULL OR ${decision.reading.fits(x)})` : undefined;
}

/** Text stays text unless most values turn out to be something else. */
const isPlainText = ({ survey, declared }: Column, decision?: Decision) =>
  decision?.kind === 'text' &&
  !declared &&
  [...survey.fitting.values()].every(({ count }) => count * 4 < survey.values);

function typedSql(column: Column, reading: Reading, nullWords: readonly string[]): string {
  const { survey, declared } = column;
  const trimmed = survey.padded ? trimmedSql(column.x) : column.x;
  const x =
    survey.nullWords > 0
      ? `(CASE WHEN NOT ${isNullWord(trimmed, nullWords)} THEN ${trimmed} END)`
      : trimmed;
  const { respell } = reading;
  if (declared)
    return respell ? `CASE WHEN ${reading.fits(x)} THEN ${respell(x)} ELSE ${x} END` : x;
  const isDate = reading.mayBeDate && !survey.hasClock;
  return `(${respell?.(x) ?? x})::${reading.type}${isDate ? '::DATE' : ''}`;
}

function choiceSql({ x }: Column, reading: Reading): string {
  const member = memberNameOf(reading.type);
  const [type, text] = [`UNION("${member}" ${reading.type}, string VARCHAR)`, trimmedSql(x)];
  return `CASE WHEN ${text} IS NULL THEN NULL
    WHEN ${reading.fits(text)} THEN union_value("${member}" := ${text}::${reading.type})::${type}
    ELSE union_value(string := ${x})::${type} END`;
}

class Typer {
  private readonly columns: Column[];
  private readonly open: Column[];
  private readonly readings: Reading[];
  private readonly nullWords: readonly string[];

  constructor(
    private readonly rows: TextRows,
    private readonly request: Request,
  ) {
    this.columns = columnsOf(rows, request);
    this.open = this.columns.filter(({ isOpen }) => isOpen);
    this.readings = readingsFor(request.options);
    this.nullWords = request.options.nullValues ? [] : NULL_WORDS;
  }

  async run(): Promise<FileRows> {
    const { engine, guess } = this.request;
    await this.look(`SELECT * FROM (${this.rows.sql}) LIMIT ${FIRST_ROWS}`, this.open);
    const first = this.decisions();
    const conditions = new Map(
      this.open.map((each) => [each, conditionFor(each, first.get(each))]),
    );
    const texts = this.open.filter((each) => isPlainText(each, first.get(each)));
    if (guess && this.open.every((each) => conditions.get(each) ?? texts.includes(each)))
      return { sql: await this.guessed(first, conditions), locate: this.rows.locate };

    const proofs = this.open.map((each) => {
      const { x } = each;
      const numbers = `count_if(CASE WHEN ${x} < ':' THEN ${looksNumeric(x)} END)`;
      return texts.includes(each)
        ? `coalesce(${numbers}, 0) * 2 <= count(${x})`
        : `bool_and(${conditions.get(each) ?? 'false'})`;
    });
    const [[count, ...proven] = []] = await engine.rows(
      `SELECT ${['count(*)', ...proofs].join(', ')} FROM (${this.rows.sql})`,
    );
    const doubtful = this.open.filter((_, index) => proven[index] === false);
    if (Number(count) > FIRST_ROWS) await this.look(this.rows.sql, this.withWitnesses(doubtful));
    const sql = await this.select(this.decisions());
    return { sql, rowCount: Number(count), locate: this.rows.locate };
  }

  /** What `1.234` means can turn on any column, once one of them has a comma in its numbers. */
  private withWitnesses(doubtful: readonly Column[]): Column[] {
    const hasComma = doubtful.some(({ survey }) => survey.marked?.includes(','));
    return this.open.filter(
      (each) =>
        doubtful.includes(each) || (hasComma && each.survey.marked && each.survey.numeric > 0),
    );
  }

  private async look(rows: string, columns: readonly Column[]) {
    const texts = columns.map(({ x }) => x);
    const surveys = await survey(this.request.engine, rows, texts, this.readings, this.nullWords);
    for (const [index, column] of columns.entries()) column.survey = surveys[index] ?? NO_VALUES;
  }

  private decisions(): Decisions {
    const decided = decide(this.open, { ...this.request.options, delimiter: this.rows.delimiter });
    return new Map(this.open.map((column, index) => [column, decided[index]]));
  }

  private async select(
    decisions: Decisions,
    rows = this.rows.sql,
    casts?: ReadonlyMap<Column, string>,
  ) {
    const selected: string[] = [];
    for (const column of this.columns) {
      const decision = decisions.get(column);
      if (column.unnamed && decision?.kind === 'empty' && !column.declared) continue;
      const told = column.declared ?? this.request.options.inferTypes !== false;
      const own = await this.valueSql(column, told ? decision : undefined);
      selected.push(`${(told && !column.declared && casts?.get(column)) || own} AS ${column.x}`);
    }
    return `SELECT ${[...selected, ...(this.rows.also ?? [])].join(', ')} FROM (${rows})`;
  }

  /** The rows with as many columns as their reader can prove and parse by itself. */
  private async parsed(decisions: Decisions, conditions: Conditions) {
    const plain = this.open.flatMap((column) => {
      const decision = conditions.get(column) && !column.declared && decisions.get(column);
      const reading = decision && decision.kind === 'typed' && decision.reading;
      return reading && reading.plainForm ? { column, reading } : [];
    });
    const readings = new Map(plain.map(({ column, reading }) => [column.name, reading]));
    const isWanted = plain.length > 0 && this.request.options.inferTypes !== false;
    const sql = isWanted ? await this.rows.parsed?.(readings) : undefined;
    const casts = new Map(sql ? plain.map(({ column }) => [column, column.x]) : []);
    return { sql: sql ?? this.rows.sql, casts };
  }

  /** The rows, checked as they pass. Each text is cast once, for its check and its value alike. */
  private async guessed(decisions: Decisions, conditions: Conditions): Promise<string> {
    const { sql, casts } = await this.parsed(decisions, conditions);
    const added: string[] = [];
    const checks = [...conditions].flatMap(([column, condition]) => {
      if (casts.has(column)) return [];
      const decision = decisions.get(column);
      if (!condition || decision?.kind !== 'typed' || !decision.reading.sure)
        return condition ?? [];
      const cast = this.request.engine.uniqueName('cast');
      casts.set(column, cast);
      added.push(`TRY_CAST(${column.x} AS ${decision.reading.type}) AS ${cast}`);
      return `CASE WHEN ${decision.reading.sure(column.x, cast)} THEN true ELSE ${condition} END`;
    });
    const stop = raiseSql('INVALID_INPUT', "'The first rows did not tell the types'");
    const rows = `SELECT * FROM (SELECT ${['*', ...added].join(', ')} FROM (${sql}))
      WHERE CASE WHEN ${checks.join(' AND ') || 'true'} THEN true ELSE ${stop} END`;
    return this.select(decisions, rows, casts);
  }

  private async valueSql(column: Column, decision: Decision = { kind: 'text' }): Promise<string> {
    const { name, x, survey, declared, hint } = column;
    const { note, choices } = this.request;
    const placed = async (value: string) => {
      const place = await this.rows.locate?.(name, value);
      return `"${value}" in the column ${name}${place ? ` (${place})` : ''}`;
    };
    if (survey.nullWords > 0 && (decision.kind === 'typed' || decision.kind === 'empty'))
      note(
        `In the column ${name}, ${counted(survey.nullWords, 'word')} such as NULL or N/A became null`,
      );
    switch (decision.kind) {
      case 'text':
        if (!declared && /^\p{Sc} ?-?\d[\d.,]*$|^-?\d[\d.,]* ?[\p{Sc}%]$/u.test(survey.example))
          note(
            `The column ${name} is text, so that values such as "${survey.example}" keep their unit`,
          );
        return declared && declared.kind !== 'string' ? trimmedSql(x) : x;
      case 'empty':
        if (declared) return 'NULL::VARCHAR';
        return hint && hint !== 'VARCHAR' ? `NULL::${hint}` : x;
      case 'typed':
        return typedSql(column, decision.reading, this.nullWords);
      case 'mixed':
        if (choices && !decision.reading.respell) return choiceSql(column, decision.reading);
        note(
          `The column ${name} is text because of values such as ${await placed(decision.misfit)}`,
        );
        return x;
      case 'ambiguous': {
        const asText = `To keep it as text, pass --type '${name}=string' (types in a job)`;
        throw new FirnError(
          'INVALID_INPUT',
          `${await placed(decision.value)} ${decision.why}. ${asText}`,
        );
      }
    }
  }
}

/**
 * Gives each column of text the type that all of its values have. The first rows suggest one, and
 * a quick pass proves it; only columns that fail the proof are surveyed in full.
 */
export function typeColumns(rows: TextRows, request: Request): Promise<FileRows> {
  return new Typer(rows, request).run();
}
