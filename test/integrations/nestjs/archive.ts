import { Controller, Get, Module, Post, Query } from '@nestjs/common';
import { InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import type { SessionFactory } from 'dormouse-orm';
import { InjectSessionFactory, Transactional } from 'dormouse-orm/nestjs';
import { Column, Entity, PrimaryGeneratedColumn, Repository } from 'typeorm';

@Entity('boxes')
class Box {
  @PrimaryGeneratedColumn() id!: number;
  @Column('varchar') label!: string;
}

@Controller('boxes')
class BoxesController {
  constructor(
    @InjectRepository(Box, 'archive') private readonly boxes: Repository<Box>,
    @InjectSessionFactory('archive') private readonly factory: SessionFactory,
  ) {}

  @Get()
  async read() {
    return { count: await this.boxes.count(), regions: Object.keys(this.factory.statistics().regions) };
  }

  @Post()
  @Transactional({ dataSource: 'archive' })
  async add(@Query('fail') fail?: string) {
    await this.boxes.save({ label: 'Old' });
    if (fail) throw new Error('Failed as asked');
  }
}

@Module({ imports: [TypeOrmModule.forFeature([Box], 'archive')], controllers: [BoxesController] })
export class ArchiveModule {}
