/** docs/limits.md lists these. */
export const LIMITS = {
  idsInCall: 1_000_000,
  relationDepth: 32,
  idsInStatement: 4096,
  rowsInInsert: 2000,
  /** A CASE is searched from the top for every row, so long ones cost more than they save. */
  rowsInCase: 128,
  rowsInJson: 5000,
  preparedParameters: 64,
  preparedStatements: 128,
  /** Past this a transaction marks the table, which keeps its memory flat. */
  markedRows: 10_000,
  /** How often listeners may queue more writes in one flush. */
  flushRounds: 100,
} as const;
