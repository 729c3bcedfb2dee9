import { Inject } from '@nestjs/common';

/** The provider of the session factory of the data source with that name. */
export function getSessionFactoryToken(dataSource = 'default'): string {
  return `DormouseSessionFactory:${dataSource}`;
}

/** Injects the `SessionFactory`, for statistics, evictions and sessions. */
export function InjectSessionFactory(dataSource?: string): PropertyDecorator & ParameterDecorator {
  return Inject(getSessionFactoryToken(dataSource));
}
