/** Each code has a paragraph in docs/errors.md. */
export type ErrorCode =
  | 'BINLOG_UNAVAILABLE'
  | 'COMMIT_OUTCOME_UNKNOWN'
  | 'CONNECTION_FAILED'
  | 'CONNECTION_TIMEOUT'
  | 'ENTITY_NOT_MANAGED'
  | 'FACTORY_CLOSED'
  | 'FOREIGN_ENTITY'
  | 'IMMUTABLE_ENTITY'
  | 'INVALID_ARGUMENT'
  | 'INVALID_ID'
  | 'INVALID_SETTINGS'
  | 'KEY_CHANGED'
  | 'LIMIT_EXCEEDED'
  | 'MISSING_PACKAGE'
  | 'NO_SESSION'
  | 'NO_TRANSACTION'
  | 'OPTIMISTIC_LOCK'
  | 'READ_ONLY_SESSION'
  | 'REDIS_UNREACHABLE'
  | 'ROW_NOT_FOUND'
  | 'SESSION_CLOSED'
  | 'TRANSACTION_ABORTED'
  | 'TRANSACTION_ACTIVE'
  | 'TRANSACTION_ENDED'
  | 'TRANSACTION_TIMEOUT'
  | 'UNFLUSHED_CHANGES'
  | 'UNORDERABLE_WRITES'
  | 'UNSAVED_RELATION'
  | 'UNSUPPORTED';

/** Every error of Dormouse's own. `code` is stable; the message is not. */
export class DormouseError extends Error {
  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
    this.name = new.target.name;
  }
}

/** Someone else changed or deleted a row between its read and its write. */
export class OptimisticLockError extends DormouseError {
  constructor(
    readonly entityName: string,
    readonly id: unknown,
    /** The property that differed; undefined when the row is gone. */
    readonly column?: string,
  ) {
    const row = `${entityName}#${typeof id === 'object' ? JSON.stringify(id) : String(id)}`;
    const what =
      column === undefined
        ? 'was deleted by someone else after it was read'
        : `was changed by someone else after it was read (column "${column}")`;
    super(
      'OPTIMISTIC_LOCK',
      `${row} ${what}. Nothing was written. ` +
        'Run the transaction again (the "retries" option does this), or read the row with a lock.',
    );
  }
}

/** Names a bad value for a message, without dumping an object's contents. */
export function describeValue(value: unknown): string {
  if (Array.isArray(value)) return 'an array';
  if (typeof value === 'function') return 'a function';
  if (typeof value === 'object' && value !== null) return 'an object';
  return typeof value === 'string' ? JSON.stringify(value.slice(0, 40)) : String(value);
}
