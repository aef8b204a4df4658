export { type ErrorCode, FirnError } from '../config/errors.js';
export type { WriteConnectionOptions } from '../jobs/connectors/connection-target.js';
export {
  type BatchId,
  type ConnectionSettings,
  type Connector,
  type ConnectorClient,
  type ConnectorColumn,
  defineConnector,
  type Journal,
  type ReadRequest,
  type ReadResult,
  type Selection,
  type StreamChunk,
  type StreamPoll,
  type StreamRecord,
  type StreamRequest,
  type WriteRequest,
} from '../jobs/connectors/connections/connector.js';
export type { WriteFilesOptions, WriteFilesResult } from '../jobs/connectors/file-target.js';
export type { PurgeOptions, PurgeResult } from '../jobs/connectors/purge.js';
export type { Frame, FrameCollection } from '../jobs/frame/frame.js';
export type { Row } from '../jobs/frame/rows.js';
export { type Sql, sql, type SqlText, type SqlValue } from '../jobs/frame/sql.js';
export {
  defineJob,
  type Job,
  type JobFunction,
  type JobTable,
  type JobWorkflow,
  type Paths,
  type ReadConnectionOptions,
  type ReadFilesOptions,
  type ReadTableOptions,
  type StreamOptions,
} from '../jobs/job.js';
export type { BatchInfo, Stream } from '../jobs/streaming/stream.js';
export { type CustomTransform, defineTransform } from '../jobs/transforms/custom.js';
export type { Parameter } from '../jobs/transforms/parameters.js';
export { type Blueprint, type Declaration, defineBlueprint } from '../jobs/workflows/blueprint.js';
export type { WriteOptions, WriteResult } from '../jobs/write-options.js';
