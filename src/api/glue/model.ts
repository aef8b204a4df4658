import * as sdk from '@aws-sdk/client-glue';
import { NormalizedSchema } from '@smithy/core/schema';
import { isJsonObject } from '../../../catalog/format/wire.js';
import { invalid } from './operation.js';

/** The SDK's own model says what a request and a reply hold. */

type Reference = Parameters<typeof NormalizedSchema.of>[0];
type StaticOperation = [
  kind: 9,
  string,
  string,
  traits: unknown,
  input: Reference,
  output: Reference,
];

export function modelOf(operation: string) {
  const found = (sdk as Record<string, unknown>)[`${operation}$`];
  if (!Array.isArray(found) || found[0] !== 9) return undefined;
  const [, , , , input, output] = found as StaticOperation;
  return { input: NormalizedSchema.of(input), output: NormalizedSchema.of(output) };
}

/** A structure lists its required members first. */
const requiredCount = (shape: NormalizedSchema) => Number((shape.getSchema() as unknown[])[6] ?? 0);

/** The bounds of a column may need all 64 bits. Any other number is small. */
const MAY_BE_LONG = /imumValue$/;

function conformedStruct(shape: NormalizedSchema, value: Record<string, unknown>, path: string) {
  const members = [...shape.structIterator()].flatMap(([name, member], index) => {
    const own = value[name] ?? undefined;
    const at = path ? `${path}.${name}` : name;
    if (own !== undefined) return [[name, conformed(member, own, at)] as const];
    if (index < requiredCount(shape)) throw invalid(`${at} is required`);
    return [];
  });
  return Object.fromEntries(members);
}

/** The value with only the members that its shape has. Throws if one is missing or of another type. */
export function conformed(shape: NormalizedSchema, value: unknown, path = ''): unknown {
  const refuse = (type: string) => invalid(`${path || 'The request'} is not ${type}`);
  if (shape.isDocumentSchema()) return value;
  if (shape.isListSchema()) {
    if (!Array.isArray(value)) throw refuse('a list');
    return value.map((item, index) => conformed(shape.getValueSchema(), item, `${path}[${index}]`));
  }
  if (shape.isMapSchema() || shape.isStructSchema()) {
    if (!isJsonObject(value)) throw refuse('an object');
    if (shape.isStructSchema()) return conformedStruct(shape, value, path);
    const given = Object.entries(value).filter(([, item]) => item !== null && item !== undefined);
    return Object.fromEntries(
      given.map(([key, item]) => [key, conformed(shape.getValueSchema(), item, `${path}.${key}`)]),
    );
  }
  const type = shape.isBooleanSchema()
    ? 'boolean'
    : shape.isNumericSchema() || shape.isTimestampSchema()
      ? 'number'
      : 'string';
  if (type === 'number' && typeof value === 'bigint')
    return MAY_BE_LONG.test(path) ? value : Number(value);
  if (typeof value !== type) throw refuse(`a ${type}`);
  return value;
}
