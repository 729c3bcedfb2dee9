// Compiled as CommonJS and as ESM, once with the newest peers and once with the oldest.
import { deepStrictEqual, ok, strictEqual } from 'node:assert';
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { Injectable, Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { InjectRepository, TypeOrmModule } from '@nestjs/typeorm';
import { Cacheable, type SessionFactory } from 'dormouse-orm';
import { sessionPerRequest as forExpress } from 'dormouse-orm/express';
import { sessionPerRequest as forFastify } from 'dormouse-orm/fastify';
import { createInspector } from 'dormouse-orm/inspector';
import { DormouseModule, InjectSessionFactory, Transactional } from 'dormouse-orm/nestjs';
import { instrument } from 'dormouse-orm/opentelemetry';
import express from 'express';
import fastify from 'fastify';
import { Column, DataSource, Entity, PrimaryGeneratedColumn, Repository } from 'typeorm';

@Entity()
@Cacheable()
class User {
  @PrimaryGeneratedColumn() id!: number;
  @Column() name!: string;
}

@Injectable()
class UserService {
  constructor(
    @InjectRepository(User) readonly users: Repository<User>,
    @InjectSessionFactory() readonly factory: SessionFactory,
    readonly dataSource: DataSource,
  ) {}

  @Transactional()
  async register(name: string): Promise<void> {
    const user = await this.dataSource.manager.save(this.users.create({ name: '' }));
    user.name = name;
  }
}

@Module({
  imports: [
    DormouseModule.forRoot({ type: 'sqljs', autoLoadEntities: true, synchronize: true }),
    TypeOrmModule.forFeature([User]),
  ],
  providers: [UserService],
})
class AppModule {}

async function main(): Promise<void> {
  const nest = await NestFactory.createApplicationContext(AppModule, { logger: ['error'] });
  const { factory, users } = nest.get(UserService);
  await nest.get(UserService).register('Ada');

  const read = async (): Promise<object> => {
    const user = await users.findOneBy({ id: 1 });
    return { name: user?.name, same: user === (await users.findOneBy({ id: 1 })) };
  };
  const check = async (url: string): Promise<void> => {
    const answer = await fetch(url, { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{}' });
    deepStrictEqual(await answer.json(), { name: 'Ada', same: true });
  };

  const token = 'a-token-for-this-check-only';
  const inspector = createInspector(factory, { token });
  const server = express()
    .use('/inspector', inspector)
    .use(forExpress(factory), express.json())
    .post('/', async (_request, response) => void response.json(await read()))
    .listen(0, '127.0.0.1');
  await once(server, 'listening');
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  await check(url);
  const page = await fetch(`${url}/inspector/`, { headers: { authorization: `Bearer ${token}` } });
  strictEqual(page.status, 200);
  ok((await page.text()).includes('<script'));
  inspector.close();
  server.close().closeAllConnections();

  const app = fastify();
  await app.register(forFastify(factory));
  await check(await app.post('/', read).listen({ port: 0, host: '127.0.0.1' }));
  await app.close();

  instrument(factory);
  await users.count();
  await nest.close();
  strictEqual(factory.dataSource.isInitialized, false);
}

void main();
