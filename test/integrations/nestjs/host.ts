// Nest 12 is made of ES modules, which jest cannot require. So the applications run here, on the test's orders.
import { Catch, Module, type ArgumentsHost, type INestApplication } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import type { SessionFactory } from 'dormouse-orm';
import { DormouseModule, getSessionFactoryToken, type DormouseModuleOptions } from 'dormouse-orm/nestjs';
import { DataSource } from 'typeorm';
import { SqlLog } from '../../support/sql-log';
import { ArchiveModule } from './archive';
import { NotesModule } from './notes';

@Catch()
class ShowError {
  catch({ code, message }: Error & { code?: string }, host: ArgumentsHost) {
    host.switchToHttp().getResponse().status(500).json({ code, message });
  }
}

const sql = new SqlLog();
const common = { autoLoadEntities: true, synchronize: true, logging: true, logger: sql };
let app: INestApplication | undefined;
let attempts = 0;

class ArchiveOptions {
  createTypeOrmOptions(): DormouseModuleOptions {
    return { type: 'sqljs', ...common, dormouse: { cache: { entities: { Box: true } } } };
  }
}

const roots = {
  forRoot: (options: DormouseModuleOptions) => DormouseModule.forRoot(options),
  forRootAsync: (options: DormouseModuleOptions) =>
    DormouseModule.forRootAsync({
      extraProviders: [{ provide: 'config', useValue: options }],
      inject: ['config'],
      useFactory: async (config: DormouseModuleOptions) => config,
      dataSourceFactory: (given) => (attempts++, Promise.resolve(new DataSource(given!))),
    }),
};

const orders = {
  async start(root: keyof typeof roots, options: object) {
    const archive = DormouseModule.forRootAsync({ name: 'archive', useClass: ArchiveOptions });
    const isSecond = root === 'forRootAsync' && !('retryAttempts' in options);
    @Module({
      imports: [roots[root]({ ...common, ...options }), NotesModule, ...(isSecond ? [archive, ArchiveModule] : [])],
    })
    class AppModule {}

    attempts = 0;
    app = await NestFactory.create(AppModule, { logger: false, abortOnError: false });
    await app.useGlobalFilters(new ShowError()).listen(0, '127.0.0.1');
    return app.getUrl();
  },

  async stop() {
    const factory = app!.get<SessionFactory>(getSessionFactoryToken());
    await app!.close();
    const refusal = await factory.withSession(() => undefined).catch(({ code }) => code);
    return { connected: factory.dataSource.isInitialized, refusal };
  },

  takeSql() {
    const { all } = sql;
    sql.clear();
    return all;
  },
};

export type Orders = typeof orders;

process.on('message', async ([name, ...args]: [keyof Orders, ...unknown[]]) => {
  try {
    process.send!({ result: await Reflect.apply(orders[name], undefined, args) });
  } catch (error) {
    const { code, message } = error as Error & { code?: string };
    process.send!({ error: { code, message, attempts } });
  }
});
