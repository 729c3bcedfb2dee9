import {
  AfterInsert,
  AfterLoad,
  BeforeUpdate,
  Column,
  Entity,
  JoinTable,
  ManyToMany,
  PrimaryGeneratedColumn,
  RelationId,
} from 'typeorm';
import { Author, make, openBlog, Post } from '../fixtures/blog';
import { describeEngines } from '../support';

@Entity()
class Role {
  @PrimaryGeneratedColumn() id!: number;
}

@Entity()
class Account {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar') name!: string;
  @Column('varchar') avatar!: string;
  @Column('varchar') password!: string;
  @ManyToMany(() => Role) @JoinTable() roles!: Role[];
  @RelationId((account: Account) => account.roles) roleIds!: number[];
  loadedPassword?: string;

  @AfterLoad() derive() {
    this.avatar = `cdn/${this.avatar}`;
    this.loadedPassword = this.password;
  }

  @BeforeUpdate() hash() {
    if (this.password !== this.loadedPassword) this.password = `hash(${this.password})`;
  }

  @AfterInsert() blank() {
    this.password = '';
  }
}

describeEngines('habits of TypeORM code', (engine) => {
  async function openAccounts() {
    const db = await engine.open({ entities: [Account, Role] });
    const accounts = db.factory.getRepository(Account);
    await db.factory.transaction(async (session) => {
      session.persist(new Role());
      await accounts.save(make(Account, { name: 'Ada', avatar: 'a.png', password: 'secret' }));
    });
    const stored = async () => (await accounts.query('SELECT name, avatar, password FROM account'))[0];
    return { ...db, accounts, stored };
  }

  it('does not save a rolled-back bulk write with an object that showed it', async () => {
    const { factory } = await openBlog(engine);
    const authors = factory.getRepository(Author);

    await factory.withSession(async () => {
      const ada = (await authors.findById(1))!;
      const declined = authors.manager.transaction(async (manager) => {
        await manager.increment(Author, { id: 1 }, 'karma', 100);
        throw new Error(`declined at ${ada.karma}`);
      });
      await expect(declined).rejects.toThrow('declined at 100');
      await authors.save(Object.assign(ada, { name: 'Declined' }));
    });

    expect(await authors.findById(1)).toMatchObject({ name: 'Declined', karma: 0 });
  });

  it('merges another parent into one child, and leaves the shared old parent alone', async () => {
    const { factory } = await openBlog(engine);
    const posts = factory.getRepository(Post);
    const all = () => posts.find({ relations: { author: true }, order: { id: 'ASC' } });

    await factory.transaction(async () => {
      const [first, second] = await all();
      posts.merge(first, { author: { id: 2 } });
      expect(second.author).toMatchObject({ id: 1, name: 'Ada' });
    });

    expect((await all()).map((post) => post.author!.name)).toEqual(['Bob', 'Ada', 'Bob']);
  });

  it('copies a row whose id was taken off before save, and refuses to flush it otherwise', async () => {
    const { factory } = await openBlog(engine);
    const posts = factory.getRepository(Post);
    const copy = async () => Object.assign((await posts.findById(1))!, { id: undefined, title: 'Copy' });

    await expect(factory.transaction(copy)).rejects.toMatchObject({ code: 'KEY_CHANGED' });
    await factory.transaction(async () => posts.save(await copy()));

    expect((await posts.find({ order: { id: 'ASC' } })).map((post) => post.title)).toEqual([
      'One',
      'Two',
      'Three',
      'Copy',
    ]);
  });

  it('writes neither what afterInsert blanks nor what afterLoad derives', async () => {
    const { accounts, stored } = await openAccounts();

    await accounts.save(Object.assign((await accounts.findById(1))!, { name: 'Grace' }));

    expect(await stored()).toEqual({ name: 'Grace', avatar: 'a.png', password: 'secret' });
  });

  it('runs afterLoad again for an entity that has been written since, and only then', async () => {
    const { factory, accounts, stored } = await openAccounts();

    await factory.withSession(async () => {
      await accounts.save(Object.assign((await accounts.findById(1))!, { password: 'new' }));
      await accounts.save(Object.assign((await accounts.findById(1))!, { name: 'Grace' }));
      await accounts.update(1, { avatar: 'b.png' });
      await accounts.find();

      expect((await accounts.findById(1))!.avatar).toBe('cdn/b.png');
    });

    expect(await stored()).toEqual({ name: 'Grace', avatar: 'b.png', password: 'hash(new)' });
  });

  it("shows the session's own write in a collection's @RelationId", async () => {
    const { factory, accounts } = await openAccounts();

    await factory.withSession(async () => {
      expect((await accounts.findById(1))!.roleIds).toEqual([]);
      await accounts.createQueryBuilder().relation('roles').of(1).add(1);

      expect((await accounts.findById(1))!.roleIds).toEqual([1]);
    });
  });

  it('tells a subscriber the parent that an entity had', async () => {
    const { factory } = await openBlog(engine);
    const before: unknown[] = [];
    factory.dataSource.subscribers.push({
      afterUpdate: ({ databaseEntity }) => void before.push(databaseEntity.author),
    });

    await factory.getRepository(Post).save({ id: 1, author: { id: 2 } });

    expect(before).toEqual([{ id: 1 }]);
  });
});
