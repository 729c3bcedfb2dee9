import type { ColumnOptions } from 'typeorm';

/** Sakila's `last_update`, which only the server writes. */
export function lastUpdateColumn(options: ColumnOptions = {}): ColumnOptions {
  return {
    type: 'timestamp',
    name: 'last_update',
    insert: false,
    update: false,
    default: () => 'CURRENT_TIMESTAMP',
    onUpdate: 'CURRENT_TIMESTAMP',
    ...options,
  };
}
