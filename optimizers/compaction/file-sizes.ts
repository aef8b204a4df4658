import type { ScanTask } from '../../catalog/table/scan/plan-scan.js';
import { sumOf } from '../../config/collections.js';

/** As a multiple of the target size. */
export const TOO_LARGE = 1.8;

export const bytesOf = (tasks: readonly ScanTask[]) => sumOf(tasks, ({ file }) => file.sizeBytes);
