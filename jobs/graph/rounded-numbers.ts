import { type Document, type Scalar, visit } from 'yaml';

/** The whole numbers of a document that its parser has changed. */
export function roundedNumbersIn(document: Document): Scalar[] {
  const rounded: Scalar[] = [];
  visit(document, {
    Scalar(_, scalar) {
      const { value, source = '' } = scalar;
      if (typeof value !== 'number' || !/^-?\d+$/.test(source) || source === String(value)) return;
      if (!Number.isFinite(value) || BigInt(value) !== BigInt(source)) rounded.push(scalar);
    },
  });
  return rounded;
}
