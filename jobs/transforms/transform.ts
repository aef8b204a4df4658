import { z } from 'zod';
import { FirnError } from '../../config/errors.js';
import { checked } from '../../config/shapes.js';
import { thresholdOptions, type Thresholds } from '../frame/bad-records.js';
import { blame } from '../frame/blame.js';
import { callSite } from '../frame/call-site.js';
import type { Port, Relation, Rows } from '../frame/relation.js';
import type { Stage } from '../frame/stage.js';
import { withTextVariants } from '../frame/own-text.js';

export const pathOption = z.string().min(1).meta({ format: 'path' });
export const pathsOption = z.array(pathOption).readonly();
export const somePathsOption = z.array(pathOption).min(1, 'name a field').readonly();
export const nameOption = z.string().min(1);

/** An option that is a function. In a graph it is the function's source. */
export const codeOption = <Code>() =>
  z
    .custom<Code>((value) => typeof value === 'function', 'expected a function')
    .meta({ format: 'code' });

export interface CommonOptions {
  /** What errors and figures call this step. The default is its line in the script. */
  readonly label?: string;
}

/** The one definition from which a transform's method, graph node, form and docs follow. */
export interface Transform<Shape extends z.ZodObject = z.ZodObject> extends Pick<
  Relation,
  'keepsRows' | 'hasSql' | 'mayGuess'
> {
  readonly name: string;
  readonly description: string;
  readonly options: Shape;
  /** The option that a script may give first, without its name. */
  readonly main?: keyof z.input<Shape> & string;
  /** Beside the frame itself. A script gives references by name, among the options. */
  readonly inputs?: 'another' | 'others' | 'references';
  /** For a collection: the names of its frames, or what decides them. */
  readonly outputs?: readonly string[] | string;
  /** Whether its rows have the columns of its input. */
  readonly keepsColumns?: boolean;
  /** Whether it can find records bad, and so takes thresholds. */
  readonly rejects?: boolean;
  /** Whether it runs even if nothing reads its rows. */
  readonly hasEffect?: boolean;
  /** For a source: whether it finds types from text, and so takes `texts`. */
  readonly typesText?: boolean;
  /** The paths of the fields that it turns into text. */
  textsOf?(options: z.output<Shape>): readonly string[];
  /** Whether a column comes out as it went in, and has no bearing on the others. */
  passes?(options: z.output<Shape>, column: string): boolean;
  build(stage: Stage, options: z.output<Shape>, ...inputs: Rows[]): ReturnType<Relation['build']>;
}

export type AnyTransform = Omit<Transform, 'main'> & { readonly main?: string };

/** Keeps the literal traits, from which the method's type is made. */
export function transform<
  Shape extends z.ZodObject,
  const Traits extends Partial<Omit<Transform<Shape>, 'options' | 'build'>>,
>(
  definition: Traits & Pick<Transform<Shape>, 'name' | 'description' | 'options' | 'build'>,
): Traits & Transform<Shape> {
  return definition;
}

export const labelOf = ({ label }: CommonOptions) => label ?? callSite() ?? 'the script';

/** All that a transform can be given, thresholds included. */
export const optionsOf = ({
  options,
  rejects,
}: Pick<AnyTransform, 'options' | 'rejects'>): z.ZodObject =>
  (rejects ? options.safeExtend(thresholdOptions.shape) : options).strict();

const isOptions = (value: unknown): value is object =>
  typeof value === 'object' &&
  value !== null &&
  Object.prototype.toString.call(value) === '[object Object]' &&
  value.constructor?.name === 'Object';

/** A method takes its options, or the main one and then the others. */
export function optionsIn({ main }: AnyTransform, [first, rest]: readonly unknown[]): object {
  return first === undefined || isOptions(first) || !main
    ? (first ?? {})
    : { ...(rest as object), [main]: first };
}

export function relationOf(
  definition: AnyTransform,
  inputs: readonly (Port | undefined)[],
  { label, ...given }: CommonOptions,
): Relation {
  const { name: type, keepsRows, hasSql, mayGuess } = definition;
  const node = { type, label: labelOf({ label }) };
  try {
    if (!inputs.every((port) => port !== undefined))
      throw new FirnError('INVALID_ARGUMENT', 'It was given something else where it takes a frame');
    const options = checked(optionsOf(definition), given, 'INVALID_ARGUMENT', 'option');
    const { stageThreshold, totalThreshold } = options as Thresholds;
    const build: Relation['build'] = (stage, ...rows) => definition.build(stage, options, ...rows);
    const relation = {
      ...node,
      inputs,
      keepsRows,
      hasSql,
      mayGuess,
      stageThreshold,
      totalThreshold,
      build,
    };
    return withTextVariants(relation, {
      typesText: definition.typesText,
      wanted: definition.textsOf?.(options),
      passes: (column) => definition.passes?.(options, column) ?? false,
    });
  } catch (error) {
    throw blame(node, error);
  }
}
