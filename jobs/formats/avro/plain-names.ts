import { isJsonObject } from '../../../catalog/format/wire.js';

/**
 * Writers put `$`, spaces and more into names, which the library refuses. Names play no part in how
 * rows are encoded, so it is given plain ones. Each field and enum keeps its own under `original`.
 */
export function withPlainNames(schema: unknown): unknown {
  const plainNames = new Map<string, string>();
  const fullName = (name: string, namespace: string) =>
    name.includes('.') || !namespace ? name : `${namespace}.${name}`;
  const visit = (part: unknown, outer: string): unknown => {
    if (typeof part === 'string')
      return plainNames.get(fullName(part, outer)) ?? plainNames.get(part) ?? part;
    if (Array.isArray(part)) return part.map((each) => visit(each, outer));
    if (!isJsonObject(part)) return part;
    const { type, name, namespace = outer, aliases, default: fallback, ...rest } = part;
    if (type === 'array') return { ...rest, type, items: visit(part.items, outer) };
    if (type === 'map') return { ...rest, type, values: visit(part.values, outer) };
    if (typeof type !== 'string' || !/^(record|error|enum|fixed)$/.test(type))
      return { ...rest, type: visit(type, outer) };
    const own = fullName(String(name), typeof namespace === 'string' ? namespace : '');
    const named = { ...rest, type, name: `t${plainNames.size}`, original: own };
    plainNames.set(own, named.name);
    if (Array.isArray(part.symbols))
      return {
        ...named,
        symbols: part.symbols.map((_, index) => `s${index}`),
        originals: part.symbols,
      };
    if (!Array.isArray(part.fields)) return named;
    const inner = own.slice(0, Math.max(0, own.lastIndexOf('.')));
    const fields = (part.fields as Record<string, unknown>[]).map((field, index) => ({
      name: `f${index}`,
      original: field.name,
      type: visit(field.type, inner),
    }));
    return { ...named, fields };
  };
  return visit(schema, '');
}
