import type { ScanTask } from '../../catalog/table/scan/plan-scan.js';
import { sumOf } from '../../config/collections.js';

/** As multiples of the target size. */
export const SMALL = 0.75;
export const TOO_LARGE = 1.8;

export const bytesOf = (tasks: readonly ScanTask[]) => sumOf(tasks, ({ file }) => file.sizeBytes);
