import { RelationQueryBuilder, type ObjectLiteral } from 'typeorm';
import { isObject } from '../../support/values';

/** TypeORM's `relation()`, with what it loads in the identity map. */
export class SessionRelationBuilder<T extends ObjectLiteral> extends RelationQueryBuilder<T> {
  override async loadMany<R>(): Promise<R[]> {
    const { queryRunner, dataSource } = this;
    const { of, mainAlias, relationMetadata: relation } = this.expressionMap;
    const [key, ...others] = mainAlias!.metadata.primaryColumns;
    if (!queryRunner || (!isObject(of) && others.length > 0)) return super.loadMany();
    const builder = queryRunner.manager.createQueryBuilder(relation.type, relation.propertyName);
    return dataSource.relationLoader.load(relation, isObject(of) ? of : key.createValueMap(of), queryRunner, builder);
  }
}
