import type { Page, Repository, SessionFactory } from 'dormouse-orm';
import type { FindOptionsRelations } from 'typeorm';
import { found } from './errors';

/** List, get, create, update and delete, for one entity. */
export class RecordService<T extends { id: number }, Input extends object> {
  protected readonly relations?: FindOptionsRelations<T>;

  constructor(
    private readonly factory: SessionFactory,
    private readonly repository: Repository<T>,
  ) {}

  list(page: number, size: number): Promise<Page<T>> {
    return this.repository.findPage({ page, size, relations: this.relations, cache: true });
  }

  async get(id: number): Promise<T> {
    const entity = await this.repository.findById(id, { relations: this.relations });
    return found(entity, this.repository.metadata.name.toLowerCase(), id);
  }

  create(input: Input): Promise<T> {
    return this.factory.transaction(async () => {
      const entity = this.repository.create();
      await this.apply(entity, input);
      this.repository.persist(entity);
      return entity;
    });
  }

  /** There is no save: the commit writes the columns that changed. */
  update(id: number, changes: Partial<Input>): Promise<T> {
    const edit = async (): Promise<T> => {
      const entity = await this.get(id);
      await this.apply(entity, changes);
      return entity;
    };
    return this.factory.transaction(edit, { retries: 3 });
  }

  delete(id: number): Promise<void> {
    return this.factory.transaction(async (session) => session.remove(await this.get(id)), { retries: 3 });
  }

  protected async apply(entity: T, changes: Partial<Input>): Promise<void> {
    Object.assign(entity, changes);
  }
}
