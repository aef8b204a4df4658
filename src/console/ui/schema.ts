import { useApi } from '../api.js';

/** As much of JSON Schema as Firn's own declarations use. */
export interface Schema {
  readonly type?: string | readonly string[];
  readonly title?: string;
  readonly description?: string;
  readonly format?: string;
  readonly default?: unknown;
  readonly enum?: readonly unknown[];
  readonly const?: unknown;
  readonly anyOf?: readonly Schema[];
  readonly items?: Schema;
  readonly prefixItems?: readonly Schema[];
  readonly properties?: Readonly<Record<string, Schema>>;
  readonly required?: readonly string[];
  readonly additionalProperties?: Schema | boolean;
}

export type Values = Readonly<Record<string, unknown>>;

export const text = (description?: string, more: Schema = {}): Schema => ({
  type: 'string',
  description,
  ...more,
});
export const TEXTS: Schema = { type: 'array', items: text() };
export const TEXT_MAP: Schema = { type: 'object', additionalProperties: text() };

/** The members of `required` come first, and must be given. */
export const formOf = (
  required: Readonly<Record<string, Schema>>,
  optional: Readonly<Record<string, Schema>> = {},
): Schema => ({
  type: 'object',
  properties: { ...required, ...optional },
  required: Object.keys(required),
});

export const without = (schema: Schema, ...names: string[]): Schema => ({
  ...schema,
  properties: Object.fromEntries(
    Object.entries(schema.properties ?? {}).filter(([name]) => !names.includes(name)),
  ),
});

/** For a route that takes null to unset a member, which a form shows as an empty field. */
export const withoutNulls = (schema: Schema): Schema => ({
  ...schema,
  properties: Object.fromEntries(
    Object.entries(schema.properties ?? {}).map(([name, { anyOf, ...own }]) => {
      const rest = anyOf?.filter(({ type }) => type !== 'null');
      return [name, rest?.length === 1 ? { ...rest[0], ...own } : { ...own, anyOf: rest }];
    }),
  ),
});

/** The members of an object that a form has, and that are set. */
export const valuesFor = (schema: Schema, given: object): Values =>
  Object.fromEntries(
    Object.entries(given).filter(
      ([name, value]) => value !== null && Object.hasOwn(schema.properties ?? {}, name),
    ),
  );

type Operation = { requestBody?: { content: Record<string, { schema: Schema }> } };

/** A form follows from its route's own declaration. It is empty until that has loaded. */
export function useBodyOf(method: string, route: string): Schema {
  const { data } = useApi<{ paths: Record<string, Record<string, Operation>> }>('/openapi.json', {
    staleTime: 'static',
  });
  return (
    data?.paths[`/api/v1${route}`]?.[method]?.requestBody?.content['application/json']?.schema ??
    formOf({})
  );
}

export interface Parameter {
  readonly type: string;
  readonly description?: string;
  readonly default?: unknown;
  readonly options?: readonly string[];
}

/** For what a blueprint or a custom transform declares. */
export function formOfParameters(parameters: Readonly<Record<string, Parameter>>): Schema {
  const members = Object.entries(parameters).map(
    ([name, { type, options, ...rest }]): [string, Schema] => {
      const one = {
        type: type.replace(/^(path|string)s?$/, 'string'),
        enum: options,
        format: type.startsWith('path') ? 'path' : undefined,
      };
      return [
        name,
        {
          description: rest.description,
          default: rest.default,
          ...(type.endsWith('s') ? { type: 'array', items: one } : one),
        },
      ];
    },
  );
  return {
    type: 'object',
    properties: Object.fromEntries(members),
    required: members.flatMap(([name, each]) => (each.default === undefined ? name : [])),
  };
}
