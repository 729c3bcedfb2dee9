// An application as it is written for TypeORM. Only the entities' @Cacheable and the last three routes know of Dormouse.
import { Body, Controller, Get, Inject, Injectable, Module, Param, Post, Query } from '@nestjs/common';
import { InjectDataSource, InjectEntityManager, InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import { Cacheable, type SessionFactory } from 'dormouse-orm';
import { InjectSessionFactory, Transactional } from 'dormouse-orm/nestjs';
import { BaseEntity, Column, DataSource, Entity, EntityManager, PrimaryGeneratedColumn, Repository } from 'typeorm';

@Entity('notes')
@Cacheable()
export class Note extends BaseEntity {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar') text!: string;
}

@Injectable()
class NoteRepository extends Repository<Note> {
  constructor(@InjectDataSource() dataSource: DataSource) {
    super(Note, dataSource.createEntityManager());
  }
}

@Injectable()
class NoteSubscriber {
  constructor(@InjectDataSource() dataSource: DataSource) {
    dataSource.subscribers.push(this);
  }

  listenTo() {
    return Note;
  }

  beforeInsert({ entity }: { entity: Note }) {
    entity.text = entity.text.trim();
  }
}

@Controller('notes')
class NotesController {
  constructor(
    @InjectRepository(Note) private readonly notes: Repository<Note>,
    @Inject(NoteRepository) private readonly custom: NoteRepository,
    @InjectEntityManager() private readonly manager: EntityManager,
    @InjectDataSource() private readonly dataSource: DataSource,
    @InjectSessionFactory() private readonly factory: SessionFactory,
  ) {}

  @Post()
  create(@Body() body: { text: string }) {
    return this.notes.save(this.notes.create(body));
  }

  @Get(':id')
  async read(@Param('id') given: string) {
    const id = Number(given);
    const found = [
      await this.notes.findOneBy({ id }),
      await this.custom.findOneBy({ id }),
      await this.manager.findOneBy(Note, { id }),
      await this.dataSource.getRepository(Note).findOneBy({ id }),
      await Note.findOneBy({ id }),
    ];
    return { texts: [...new Set(found.map((note) => note?.text))], objects: new Set(found).size };
  }

  @Post(':id/by-transaction')
  byTransaction(@Param('id') id: string, @Body() { text }: { text: string }, @Query('fail') fail?: string) {
    return this.dataSource.transaction(async (manager) => {
      await manager.save(Object.assign(await manager.findOneByOrFail(Note, { id: Number(id) }), { text }));
      if (fail) throw new Error('Failed as asked');
    });
  }

  @Post(':id/by-runner')
  async byRunner(@Param('id') id: string, @Body() { text }: { text: string }, @Query('fail') fail?: string) {
    const runner = this.dataSource.createQueryRunner();
    try {
      await runner.startTransaction();
      await runner.manager.update(Note, id, { text });
      await (fail ? runner.rollbackTransaction() : runner.commitTransaction());
    } finally {
      await runner.release();
    }
  }

  @Transactional()
  @Post(':id/by-decorator')
  async byDecorator(@Param('id') id: string, @Body() { text }: { text: string }, @Query('fail') fail?: string) {
    await this.dataSource.query('UPDATE notes SET text = ? WHERE id = ?', ['by SQL', id]);
    await this.dataSource.createQueryBuilder().update(Note).set({ text: 'by builder' }).where({ id }).execute();
    (await this.custom.findOneByOrFail({ id: Number(id) })).text = text;
    if (fail) throw new Error('Failed as asked');
  }

  @Post('unflushed')
  unflushed() {
    this.factory.getRepository(Note).persist(this.notes.create({ text: 'lost' }));
  }

  @Post('elsewhere')
  @Transactional({ dataSource: 'missing' })
  async elsewhere() {}
}

@Module({
  imports: [TypeOrmModule.forFeature([Note])],
  controllers: [NotesController],
  providers: [NoteRepository, NoteSubscriber],
})
export class NotesModule {}
