import { raiseSql } from '../../../catalog/engine/engine-errors.js';
import { sqlType } from '../../../catalog/engine/engine-types.js';
import { quoteIdentifier } from '../../../catalog/engine/sql-text.js';
import { isPrimitive } from '../../../catalog/format/types.js';
import { packBy } from '../../../config/collections.js';
import {
  type Conventions,
  type FileRows,
  isAmong,
  matchName,
  type ReadRequest,
} from '../reader.js';
import { type Column, columnSql, type TextRows } from './column-values.js';
import { familyOf } from './decide.js';
import { findTwins, type NumberStyle, stylesOf } from './number-styles.js';
import { looksNumeric, type Reading, readingsFor } from './readings.js';
import { settle } from './settle.js';
import {
  FIRST_ROWS,
  firstRowsSql,
  NULL_WORDS,
  pooled,
  survey,
  type SurveyRequest,
} from './survey.js';

type Request = Omit<ReadRequest, 'files'>;

const FIRST_CELLS = 200_000;
/** The engine holds 2,048 values of each column in each step of a query. */
const COLUMNS_PER_PASS = 250;

const inPasses = <Item>(items: readonly Item[]) => packBy(items, COLUMNS_PER_PASS, () => 1);

function columnsOf({ columns }: TextRows, { declared = [], hints = [], options, texts }: Request) {
  return columns.map((column): Column => {
    const [own, before] = [declared, hints].map((known) => matchName(known, column.name)?.type);
    const isOpen = options.inferTypes !== false || !!column.unnamed;
    return {
      ...column,
      x: quoteIdentifier(column.name),
      declared: own,
      hint: before && isPrimitive(before) ? sqlType(before) : undefined,
      isOpen: own
        ? familyOf(own) !== undefined
        : isOpen && !column.isText && !isAmong(texts, [column.name]),
      surveys: new Map(),
      verdict: { kind: 'text', survey: pooled([]) },
    };
  });
}

const plainReadingOf = ({ verdict }: Column) =>
  verdict.kind === 'typed' ? verdict.plain : undefined;

const isDouble = (column: Column) => plainReadingOf(column)?.type === 'DOUBLE';

/** A column that was declared, or was a double before, holds numbers however they are spelled. */
const mayHaveTwins = (column: Column) =>
  isDouble(column) && !column.declared && column.hint !== 'DOUBLE';

/** A quick condition on each text. If all meet it, what the first rows showed is true of all. */
function conditionFor(column: Column): string | undefined {
  const { x, verdict, declared } = column;
  const { padded, nullWords, fitting, values } = verdict.survey;
  if (verdict.kind === 'empty') return `${x} IS NULL`;
  const reading = plainReadingOf(column);
  if (!reading || padded || nullWords > 0) return undefined;
  const isWhole = !declared || fitting.get(reading)?.count === values;
  return isWhole ? `(${x} IS NULL OR ${reading.fits(x)})` : undefined;
}

/** Text stays text unless most values turn out to be something else. */
const isPlainText = ({ verdict: { kind, survey }, declared }: Column) =>
  kind === 'text' &&
  !declared &&
  [...survey.fitting.values()].every(({ count }) => count * 4 < survey.values);

class Typer {
  private readonly columns: Column[];
  private readonly open: Column[];
  private readonly surveying: SurveyRequest;
  private readonly styles = new Map<Column, NumberStyle | undefined>();
  private conventions: Record<'shown' | 'others', Conventions> = { shown: {}, others: {} };

  constructor(
    private readonly rows: TextRows,
    private readonly request: Request,
  ) {
    const { engine, options } = request;
    this.columns = columnsOf(rows, request);
    this.open = this.columns.filter(({ isOpen }) => isOpen);
    const nullWords = options.nullValues ? [] : NULL_WORDS;
    this.surveying = { engine, readings: readingsFor(options), nullWords, file: rows.file ?? '0' };
  }

  async run(): Promise<FileRows> {
    const { engine, guess } = this.request;
    await engine.makeRoomFor(this.columns.length);
    const sampled = Math.min(FIRST_ROWS, Math.ceil(FIRST_CELLS / this.open.length));
    const firstRows = firstRowsSql(this.rows.sql, sampled);
    await this.look(firstRows, this.open);
    const doubles = this.open.filter(isDouble);
    const styles = await stylesOf(
      engine,
      firstRows,
      doubles.map(({ x }) => x),
    );
    for (const [index, column] of doubles.entries()) this.styles.set(column, styles[index]);
    const canGuess = (column: Column) =>
      isPlainText(column) ||
      (this.conditionOf(column) !== undefined &&
        (!mayHaveTwins(column) || !!this.styles.get(column)));
    const isWide = this.open.length > COLUMNS_PER_PASS;
    if (guess && !isWide && this.open.every(canGuess)) return this.result(await this.guessed());

    const count = await this.countUpTo(sampled + 1);
    const rowCount = count > sampled ? await this.surveyRest() : count;
    const suspects = this.open.filter((each) => mayHaveTwins(each) && !this.styles.get(each));
    const twins = await findTwins(
      engine,
      this.rows.sql,
      suspects.map(({ x }) => x),
      this.surveying.file,
    );
    for (const [index, column] of suspects.entries()) column.twins = twins.get(index);
    return { ...this.result(await this.select()), rowCount };
  }

  private async countUpTo(most: number): Promise<number> {
    const sql = `SELECT count(*) FROM (SELECT * FROM (${this.rows.sql}) LIMIT ${most})`;
    return Number((await this.request.engine.rows(sql))[0]?.[0]);
  }

  /** Returns the number of rows. */
  private async surveyRest(): Promise<number> {
    const { count, doubtful } = await this.prove();
    for (const some of inPasses(doubtful)) await this.look(this.rows.sql, some);
    // What `1.234` means can turn on any column, once one of them has a comma in its numbers.
    const hasComma = ({ verdict, surveys }: Column) =>
      verdict.kind !== 'text' && [...surveys.values()].some(({ marked }) => marked?.includes(','));
    const witnesses = this.open.filter((each) => isDouble(each) && !doubtful.includes(each));
    if (doubtful.some(hasComma))
      for (const some of inPasses(witnesses)) await this.look(this.rows.sql, some);
    return count;
  }

  private result(sql: string): FileRows {
    return { sql, locate: this.rows.locate, conventions: this.conventions.shown };
  }

  private async look(rows: string, columns: readonly Column[]) {
    const texts = columns.map(({ x }) => x);
    const surveys = await survey(rows, texts, this.surveying);
    for (const [index, column] of columns.entries()) column.surveys = surveys[index] ?? new Map();
    const dialectOf = (file: number) => this.rows.dialects?.get(file) ?? '';
    const { verdicts, ...conventions } = settle(this.open, { ...this.request, dialectOf });
    for (const [index, column] of this.open.entries())
      column.verdict = verdicts[index] ?? column.verdict;
    this.conventions = conventions;
  }

  /** The first rows cannot speak for the `1.250` of a file whose dialect may put dots between thousands. */
  private conditionOf(column: Column): string | undefined {
    const hasDots = (dialect: string) => {
      const shown = this.conventions.others[dialect] ?? [];
      return !shown.includes(',') && (dialect !== ';' || shown.includes('.'));
    };
    const dialects = [...new Set(this.rows.dialects?.values())];
    const isSure =
      !isDouble(column) || !!this.request.options.decimalMark || dialects.every(hasDots);
    return isSure ? conditionFor(column) : undefined;
  }

  /** Counts the rows, and finds the columns of which the first rows did not tell the truth. */
  private async prove() {
    const found = { count: 0, doubtful: [] as Column[] };
    for (const some of this.open.length > 0 ? inPasses(this.open) : [[]]) {
      const proofs = some.flatMap((column) => {
        const { x } = column;
        const numbers = `count_if(CASE WHEN ${x} < ':' THEN ${looksNumeric(x)} END)`;
        const proof = isPlainText(column)
          ? `coalesce(${numbers}, 0) * 2 <= count(${x})`
          : `bool_and(${this.conditionOf(column) ?? 'false'})`;
        return [proof, `bool_and(${this.styles.get(column)?.holds(x) ?? 'false'})`];
      });
      const [[count, ...proven] = []] = await this.request.engine.rows(
        `SELECT ${['count(*)', ...proofs].join(', ')} FROM (${this.rows.sql})`,
      );
      found.count = Number(count);
      for (const [index, column] of some.entries()) {
        if (proven[2 * index] === false) found.doubtful.push(column);
        if (proven[2 * index + 1] === false) this.styles.delete(column);
      }
    }
    return found;
  }

  private async select(rows = this.rows.sql, casts?: ReadonlyMap<Column, string>) {
    const selected: string[] = [];
    for (const column of this.columns) {
      const { unnamed, verdict, declared, x } = column;
      if (unnamed && verdict.kind === 'empty' && !declared) continue;
      const isTold = declared ?? this.request.options.inferTypes !== false;
      const own = isTold ? await columnSql(column, this.rows, this.request, this.surveying) : x;
      selected.push(`${(isTold && !declared && casts?.get(column)) || own} AS ${x}`);
    }
    return `SELECT ${[...selected, ...(this.rows.also ?? [])].join(', ')} FROM (${rows})`;
  }

  /** The rows with as many columns as their reader can prove and parse by itself. */
  private async parsed() {
    const plain = new Map<Column, Reading>();
    for (const column of this.open) {
      const reading = column.declared ? undefined : plainReadingOf(column);
      const plainForm = (this.styles.get(column) ?? reading)?.plainForm;
      if (reading && plainForm) plain.set(column, { ...reading, plainForm });
    }
    const readings = new Map([...plain].map(([{ name }, reading]) => [name, reading]));
    const isWanted = plain.size > 0 && this.request.options.inferTypes !== false;
    const sql = isWanted ? await this.rows.parsed?.(readings) : undefined;
    const casts = new Map(sql ? [...plain.keys()].map((column) => [column, column.x]) : []);
    return { sql: sql ?? this.rows.sql, casts };
  }

  /** The rows, checked as they pass. Each text is cast once, for its check and its value alike. */
  private async guessed(): Promise<string> {
    const { sql, casts } = await this.parsed();
    const added: string[] = [];
    const checks = this.open.flatMap((column) => {
      const [condition, reading] = [conditionFor(column), plainReadingOf(column)];
      if (casts.has(column) || !condition) return [];
      if (!reading?.sure) return condition;
      const cast = this.request.engine.uniqueName('cast');
      casts.set(column, cast);
      added.push(`TRY_CAST(${column.x} AS ${reading.type}) AS ${cast}`);
      const style = mayHaveTwins(column) ? this.styles.get(column) : undefined;
      return [
        `CASE WHEN ${reading.sure(column.x, cast)} THEN true ELSE ${condition} END`,
        ...(style ? [`coalesce(${style.holds(column.x)}, true)`] : []),
      ];
    });
    const stop = raiseSql('INVALID_INPUT', "'The first rows did not tell the types'");
    const rows = `SELECT * FROM (SELECT ${['*', ...added].join(', ')} FROM (${sql}))
      WHERE CASE WHEN ${checks.join(' AND ') || 'true'} THEN true ELSE ${stop} END`;
    return this.select(rows, casts);
  }
}

/**
 * Gives each column of text the type that all of its values have. The first rows suggest one, and
 * a quick pass proves it; only columns that fail the proof are surveyed in full.
 */
export function typeColumns(rows: TextRows, request: Request): Promise<FileRows> {
  return new Typer(rows, request).run();
}
