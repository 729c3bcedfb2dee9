import { InstanceChecker } from 'typeorm';
import type { Model } from '../mapping/model';
import { isRecord } from '../support/values';
import { Filter } from './filter';

/** The criteria of a bulk write, checked and with the types of their columns: `{ name: 0 }` must not match every row. */
export function checkedCriteria<Criteria>(model: Model | undefined, criteria: Criteria): Criteria {
  // TypeORM refuses what is empty.
  if (!model || criteria === undefined || criteria === null || criteria === '') return criteria;
  const isFilter = (value: unknown): boolean => isRecord(value) && !InstanceChecker.isFindOperator(value);
  if (Array.isArray(criteria) ? criteria.some(isFilter) : isFilter(criteria)) {
    return new Filter(model, criteria).where as Criteria;
  }
  const checkedId = (id: unknown): unknown => {
    const [column] = model.key.columns;
    model.keyOfId(id);
    return column.metadata.transformer ? id : column.normalize(id);
  };
  return (Array.isArray(criteria) ? criteria.map(checkedId) : checkedId(criteria)) as Criteria;
}
