import { OptimisticLockError } from 'dormouse-orm';
import type { ErrorRequestHandler } from 'express';
import { QueryFailedError } from 'typeorm';
import { Conflict, NotFound } from '../services/errors';
import { BadInput } from './input';

export const answerError: ErrorRequestHandler = (error: unknown, _request, response, _next) => {
  const [status, message] = explain(error) ?? [500, 'Something went wrong in the shop.'];
  if (status === 500) console.error(error);
  response.status(status).json({ error: message });
};

function explain(error: unknown): [status: number, message: string] | undefined {
  if (error instanceof BadInput) return [400, error.message];
  if (error instanceof NotFound) return [404, error.message];
  if (error instanceof Conflict) return [409, error.message];
  if (error instanceof OptimisticLockError) return [409, 'Someone else changed this at the same time. Try again.'];
  if (error instanceof QueryFailedError) {
    const { code = '' } = error.driverError as { code?: string };
    if (/ER_DUP_ENTRY|SQLITE_CONSTRAINT_UNIQUE/.test(code)) return [409, 'Another record has that value already.'];
    if (/ER_ROW_IS_REFERENCED|ER_NO_REFERENCED_ROW|SQLITE_CONSTRAINT_FOREIGNKEY/.test(code)) {
      return [409, 'That would leave a record that refers to a missing one.'];
    }
  }
  // Express's own, such as for a body that is not JSON.
  const { status = 500, message } = error as Error & { status?: number };
  return status >= 400 && status < 500 ? [status, message] : undefined;
}
