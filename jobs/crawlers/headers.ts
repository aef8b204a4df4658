import { renamed, withKnownNames } from '../formats/describe-files.js';
import type { FileShape } from './classify.js';

/** A CSV file without a header has the columns of another that has one, by their places. */

const lacksHeader = ({ firstLine, names, options }: FileShape) =>
  firstLine === 'data' && !names && options.header === undefined;

/** Where some files evidently have no header and none evidently has one, none has. */
export function withSharedNames(shapes: readonly FileShape[]) {
  if (!shapes.some(lacksHeader)) return { shapes: withKnownNames(shapes), hasHeaders: true };
  const models = shapes.filter(
    ({ firstLine }) => firstLine === 'header' || firstLine === undefined,
  );
  const aligned = shapes.map((shape) => {
    const { fields, firstLine } = shape;
    const model = models.find((each) => each.fields.length === fields.length);
    if (firstLine === 'data' && model)
      return renamed(
        shape,
        model.fields.map(({ name }) => name),
      );
    if (firstLine !== 'either' || models.length > 0) return shape;
    // Its first line was taken for a header, and that may be all the text that a column has.
    return renamed(
      { ...shape, blank: [] },
      fields.map((_, index) => `column${index + 1}`),
    );
  });
  return { shapes: withKnownNames(aligned), hasHeaders: models.length > 0 };
}
