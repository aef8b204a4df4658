import type { Connector } from './connector.js';

const postgresql = () => import('../drivers/postgresql.js');
const mysql = () => import('../drivers/mysql.js');
const mongodb = () => import('../drivers/mongodb.js');

/** By the scheme of a url. A driver is loaded when a connection first uses it. */
export const BUILT_IN_CONNECTORS = new Map<string, () => Promise<{ default: Connector }>>([
  ['postgresql', postgresql],
  ['postgres', postgresql],
  ['redshift', () => import('../drivers/redshift.js')],
  ['mysql', mysql],
  ['mariadb', mysql],
  ['mongodb', mongodb],
  ['mongodb+srv', mongodb],
  ['dynamodb', () => import('../drivers/dynamodb.js')],
  ['kafka', () => import('../drivers/kafka.js')],
  ['kinesis', () => import('../drivers/kinesis.js')],
]);
