/** Each optimizer's options, declared once: the API's schemas and the CLI's flags follow. */
export const OPTIMIZER_OPTIONS = {
  compaction: {
    strategy: [['binpack', 'sort', 'z-order'], 'how to arrange the rows (default: binpack)'],
    columns: ['list', "columns to sort or z-order by (default: the table's sort order)"],
    minInputFiles: ['count', 'small files a partition needs (default: 100 on a schedule, else 2)'],
    minDeleteFiles: ['count', 'delete files that make a data file worth rewriting (default: 1)'],
    targetFileSize: ['size', "size of the files to write (default: the table's, else 512MB)"],
    where: ['text', 'only files that may hold rows matching this SQL'],
    repartition: ['flag', 'also move every file of an older partition spec to the current one'],
    checksum: ['flag', 'compare the content of output and input, not just their row counts'],
    rewriteRows: ['flag', 'decode every row, even where row groups could be joined as they are'],
    spreadAbove: ['size', 'let other workers rewrite groups of this size or more (default: 64MB)'],
    engine: [['embedded', 'spark'], 'what rewrites the files (default: embedded)'],
    sparkAbove: ['size', 'have Spark do a run that rewrites this much or more'],
    commitEvery: ['duration', 'commit what is finished this often (default: 30s)'],
  },
  retention: {
    olderThan: ['duration', "expire snapshots older than this (default: the table's, else 5d)"],
    keep: ['count', "snapshots to keep whatever their age (default: the table's, else 1)"],
    keepFiles: ['flag', 'expire snapshots but delete no file'],
    keepCheckpoints: [
      'duration',
      "keep a streaming writer's last commit for this long (default: 7d)",
    ],
  },
  orphans: {
    olderThan: ['duration', 'remove only files older than this (default: 3d)'],
    force: ['flag', 'allow an age under 1h, which can remove files of a write in progress'],
    location: ['text', 'look only in this folder of the table'],
    extraLocations: ['list', "also look in these write paths, outside the table's location"],
    quarantine: [
      'duration',
      'how long removed files can be restored; 0s deletes them (default: 3d)',
    ],
    includePreexisting: ['flag', 'on a schedule, also remove files older than the policy'],
  },
  manifests: {},
  statistics: {
    columns: ['list', 'columns to describe (default: all)'],
  },
} as const;

export type OptimizerKind = keyof typeof OPTIMIZER_OPTIONS;

export const OPTIMIZER_KINDS = Object.keys(OPTIMIZER_OPTIONS) as OptimizerKind[];

export type OptionType =
  'list' | 'count' | 'size' | 'duration' | 'text' | 'flag' | readonly string[];

export type OptionList = Readonly<Record<string, readonly [type: OptionType, help: string]>>;

type ValueOf<Type> = Type extends readonly (infer Choice)[]
  ? Choice
  : Type extends 'list'
    ? string[]
    : Type extends 'count'
      ? number
      : Type extends 'flag'
        ? boolean
        : string;

type Declared<Kind extends OptimizerKind> = (typeof OPTIMIZER_OPTIONS)[Kind];

/** Sizes and durations keep the user's spelling, so that they read back as they were typed. */
export type OptimizerOptions<Kind extends OptimizerKind> = {
  readonly [Key in keyof Declared<Kind>]?: Declared<Kind>[Key] extends readonly [infer Type, string]
    ? ValueOf<Type>
    : never;
};
