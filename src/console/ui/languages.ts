import { javascript } from '@codemirror/lang-javascript';
import { python } from '@codemirror/lang-python';
import { sql } from '@codemirror/lang-sql';
import { yaml } from '@codemirror/lang-yaml';

export const TYPESCRIPT = javascript({ typescript: true });
const YAML = yaml();
const PYTHON = python();
const SQL = sql();

export const languageOf = (fileName: string) =>
  /\.py$/i.test(fileName)
    ? PYTHON
    : /\.sql$/i.test(fileName)
      ? SQL
      : /\.(ya?ml|json)$/i.test(fileName)
        ? YAML
        : TYPESCRIPT;
