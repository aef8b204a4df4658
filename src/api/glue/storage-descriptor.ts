import type { StorageDescriptor } from '@aws-sdk/client-glue';
import { defined } from '../../../config/collections.js';
import type { FileKind } from '../../../jobs/crawlers/file-kinds.js';
import { characterOf } from '../../../jobs/external/hive-parameters.js';
import { type Wire } from './operation.js';

/** How Hive says what format some files have. */

type Descriptor = Wire<StorageDescriptor>;

const HIVE = 'org.apache.hadoop.hive';
const TEXT = [
  'org.apache.hadoop.mapred.TextInputFormat',
  `${HIVE}.ql.io.HiveIgnoreKeyTextOutputFormat`,
];

const CLASSES: Readonly<Record<string, string[] | undefined>> = {
  csv: [...TEXT, `${HIVE}.serde2.OpenCSVSerde`],
  json: [...TEXT, 'org.openx.data.jsonserde.JsonSerDe'],
  parquet: ['MapredParquetInputFormat', 'MapredParquetOutputFormat', 'serde.ParquetHiveSerDe'].map(
    (name) => `${HIVE}.ql.io.parquet.${name}`,
  ),
  avro: [
    `${HIVE}.ql.io.avro.AvroContainerInputFormat`,
    `${HIVE}.ql.io.avro.AvroContainerOutputFormat`,
    `${HIVE}.serde2.avro.AvroSerDe`,
  ],
};

export function descriptorOf({ format, options }: FileKind): Descriptor {
  const [InputFormat, OutputFormat, SerializationLibrary] = CLASSES[format] ?? [];
  const Parameters = defined({
    separatorChar: options.delimiter,
    quoteChar: options.quote,
    escapeChar: options.escape,
  });
  return { InputFormat, OutputFormat, SerdeInfo: { SerializationLibrary, Parameters } };
}

/** A format that Firn does not read is stored all the same; a query then refuses it by name. */
export function kindOf(
  descriptor: Descriptor,
  tableParameters: Record<string, string> = {},
): FileKind {
  const {
    SerdeInfo: { SerializationLibrary: serde, Parameters: own } = {},
    InputFormat,
    Columns = [],
  } = descriptor;
  const told = { ...tableParameters, ...descriptor.Parameters, ...own } as Record<
    string,
    string | undefined
  >;
  const said = serde ?? told.classification ?? InputFormat ?? 'unknown';
  const format = /parquet|avro|json|csv|lazysimple|orc/i.exec(said)?.[0].toLowerCase() ?? said;
  if (format !== 'csv' && format !== 'lazysimple') return { format, options: {} };
  const footerLines = Number(told['skip.footer.line.count']) || 0;
  if (footerLines > 1)
    return { format: `csv with a skip.footer.line.count of ${footerLines}`, options: {} };
  const dialect =
    format === 'lazysimple'
      ? {
          delimiter: characterOf(told['field.delim'] ?? told['serialization.format'] ?? '1'),
          quote: '',
          nullValues: [told['serialization.null.format'] ?? '\\N'],
        }
      : {
          delimiter: told.separatorChar ?? told.delimiter ?? ',',
          quote: told.quoteChar,
          escape: told.escapeChar,
        };
  const skipped = {
    skipLines: Number(told['skip.header.line.count']) || 0,
    skipLast: footerLines === 1,
  };
  return {
    format: 'csv',
    options: { ...dialect, ...skipped },
    names: Columns.map(({ Name }) => Name),
  };
}
