import type { Reply } from '../database/dialect';
import type { Column } from '../mapping/column';
import { groupBy } from '../support/collections';
import { DormouseError } from '../support/errors';
import { LIMITS } from '../support/limits';
import type { Write } from './write';
import { storedValue, valueSql, type Writer } from './writer';

export async function insertRows(writes: readonly Write[], writer: Writer): Promise<void> {
  const { increment, layout } = writes[0].model;
  for (const write of writes) if (write.references) writer.resolveReferences(write);
  // Ids are consecutive only within a statement that gives none itself, and those given go first so as not to be taken.
  const groups = groupBy(writes, (write) => increment !== undefined && write.values[increment.slot] === undefined);
  for (const generated of [false, true]) {
    const group = groups.get(generated);
    if (!group) continue;
    const rewritten = writer.binding(group[0].model).schema.rewritesRows(layout.table, 'insert');
    const maxRows = generated && rewritten && !writer.dialect.canReturn ? 1 : LIMITS.rowsInInsert;
    for (const pack of writer.pack(group, maxRows, layout.columns.length)) await insertPack(pack, generated, writer);
  }
}

async function insertPack(writes: readonly Write[], generated: boolean, writer: Writer): Promise<void> {
  const { model } = writes[0];
  const { layout } = model;
  const { dialect } = writer;
  const binding = writer.binding(model);
  const given = layout.columns.filter(({ slot }) => writes.some((write) => write.values[slot] !== undefined));
  const columns = given.length > 0 ? given : [model.increment ?? layout.columns[0]];
  const values: unknown[] = [];
  const plainTuple = `(${columns.map((column) => column.placeholder).join(', ')})`;
  const cell = (write: Write, column: Column): string =>
    write.values[column.slot] === undefined
      ? dialect.defaultValueSql(binding.facts[column.slot])
      : valueSql(column, write.values[column.slot], values);
  const tuples = writes.map((write) => {
    const start = values.length;
    for (const { slot } of columns) {
      if (isParameter(write.values[slot])) {
        values.push(write.values[slot]);
        continue;
      }
      values.length = start;
      return `(${columns.map((column) => cell(write, column)).join(', ')})`;
    }
    return plainTuple;
  });

  const unsure = unsureColumns(writes, generated, writer);
  // RETURNING runs before SQLite's triggers, and cannot hold a virtual column's subquery.
  const complete =
    dialect.canReturn &&
    !layout.hasVirtualColumns &&
    !(dialect.gate && binding.schema.rewritesRows(layout.table, 'insert'));
  const needed = complete ? unsure : dialect.canReturn ? unsure.filter((column) => column.metadata.isPrimary) : [];
  const returned = generated && dialect.canReturn ? [model.increment!, ...needed] : needed;
  let sql = `INSERT INTO ${layout.tableSql} (${columns.map((column) => column.sql).join(', ')}) VALUES ${tuples.join(', ')}`;
  if (returned.length > 0) sql += ` RETURNING ${returned.map((column) => column.selectSql()).join(', ')}`;

  const prepare = writes.length === 1 && (returned.length === 0 || binding.canPrepare);
  const reply = await writer.send({ sql, values, prepare }, { table: layout.table, op: 'insert', keys: [] }, model);
  if (generated && !dialect.canReturn) await assignIds(writes, reply, writer);
  const slots = unsure.map((column) => column.slot);
  writes.forEach((write, at) => {
    if (generated && dialect.canReturn) write.values[model.increment!.slot] = reply.rows[at][0];
    if (needed.length > 0) {
      const row: unknown[] = (write.readBack = []);
      returned.forEach((column, index) => (row[column.slot] = reply.rows[at][index]));
    }
    if (slots.length > 0) write.unsure = slots;
    const { key } = write.model;
    write.key = write.readBack
      ? key.ofRaws(key.columns.map((column) => storedValue(write, column)))
      : key.ofRow(write.values);
    if (write.key === undefined) throw unknownKey(write);
    if (!complete) write.readBack = undefined;
  });
  writer.host.mark([{ table: layout.table, op: 'insert', keys: writer.keysOf(writes) }]);
}

function isParameter(value: unknown): boolean {
  return value !== undefined && typeof value !== 'function';
}

/** The columns for which the server may store something else than was sent: a default, a rounded value, a trigger's. */
function unsureColumns(writes: readonly Write[], generated: boolean, writer: Writer): Column[] {
  const { layout, increment } = writes[0].model;
  const { facts, schema } = writer.binding(writes[0].model);
  const rewritten = schema.rewritesRows(layout.table, 'insert');
  return layout.columns.slice(0, layout.width).filter(({ slot }) => {
    const column = facts[slot];
    if (generated && slot === increment!.slot) return false;
    if (rewritten || !column) return true;
    const staysNull = column.nullable && column.default === undefined && !column.computed;
    return writes.some(({ values }) =>
      values[slot] === undefined ? !staysNull : !writer.dialect.storesExactly(column, values[slot]),
    );
  });
}

/** MySQL reports the first id only. A statement with a known number of rows gets consecutive ones, a step apart. */
async function assignIds(writes: readonly Write[], reply: Reply, writer: Writer): Promise<void> {
  const { slot, metadata } = writes[0].model.increment!;
  const asked = writes.length > 1 && (await writer.host.reader.read({ sql: 'SELECT @@auto_increment_increment' }));
  const step = asked ? BigInt(asked.reply.rows[0][0] as number) : 1n;
  const { bigNumberStrings = true } = metadata.entityMetadata.dataSource.options as { bigNumberStrings?: boolean };
  const asText = bigNumberStrings && writer.binding(writes[0].model).facts[slot]?.type === 'bigint';
  writes.forEach((write, at) => {
    const id = BigInt.asUintN(64, BigInt(reply.insertId!)) + BigInt(at) * step;
    write.values[slot] = asText || id > Number.MAX_SAFE_INTEGER ? String(id) : Number(id);
  });
}

function unknownKey({ model }: Write): DormouseError {
  return new DormouseError(
    'INVALID_ID',
    `A new ${model.name} has no value for its primary key, and this server cannot report one that it chose. ` +
      'Nothing was written. Set the key before the flush.',
  );
}
