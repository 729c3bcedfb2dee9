/* global expect, it, require */
/* eslint-disable @typescript-eslint/no-require-imports */
const { createSessionFactory } = require('dormouse-orm');
const { EntitySchema } = require('typeorm');

it("serves a row from the cache under an application's jest", async () => {
  const columns = { id: { type: 'int', primary: true }, at: { type: 'datetime' } };
  const Party = new EntitySchema({ name: 'Party', columns });
  const options = { type: 'sqljs', entities: [Party], synchronize: true };
  const factory = await createSessionFactory(options, { cache: { entities: { Party: true } } });
  const parties = factory.getRepository(Party);
  const party = { id: 1, at: new Date('2024-05-04T18:00:00Z') };
  await parties.insert(party);

  expect([await parties.findById(1), await parties.findById(1)]).toEqual([party, party]);
  expect(factory.statistics().entities.hits).toBe(1);
  await factory.close();
}, 60_000);
