import type { Entity } from '../mapping/property';
import type { Relation } from '../mapping/relation';
import { isRecord } from '../support/values';
import { stampOf } from './entry';

const DESCRIPTOR: PropertyDescriptor = { value: toJSON, configurable: true, writable: true, enumerable: false };

/** With one object for each row, `user.posts[0].author` is `user` itself, which JSON.stringify would refuse. */
export function guardAgainstCycles(entity: Entity): void {
  if (!Object.hasOwn(entity, 'toJSON') && Object.isExtensible(entity))
    Object.defineProperty(entity, 'toJSON', DESCRIPTOR);
}

function toJSON(this: Entity, key: string): unknown {
  const cyclic = reachingCycles(this);
  const shown = cyclic.size === 0 ? this : unfold(this, cyclic);
  const own = (Object.getPrototypeOf(this) as Entity | null)?.toJSON;
  return typeof own === 'function' ? own.call(shown, key) : shown;
}

function relationsOf(entity: Entity): readonly Relation[] {
  return stampOf(entity)?.model.relations ?? [];
}

function neighbours(entity: Entity): Entity[] {
  return relationsOf(entity)
    .flatMap((relation) => relation.get(entity))
    .filter(isRecord);
}

function reachingCycles(root: Entity): Set<Entity> {
  const cyclic = new Set<Entity>();
  const finished = new Set<Entity>();
  const path = new Set([root]);
  // A loop, because a long chain of entities would overflow the stack.
  const stack = [{ entity: root, rest: neighbours(root) }];
  while (stack.length > 0) {
    const { entity, rest } = stack[stack.length - 1];
    const next = rest.pop();
    if (!next) {
      stack.pop();
      path.delete(entity);
      finished.add(entity);
      if (cyclic.has(entity) && stack.length > 0) cyclic.add(stack[stack.length - 1].entity);
    } else if (path.has(next) || cyclic.has(next)) {
      cyclic.add(entity);
    } else if (!finished.has(next)) {
      path.add(next);
      stack.push({ entity: next, rest: neighbours(next) });
    }
  }
  return cyclic;
}

/** An entity shows all its relations where it stands nearest to the root, and further out those that lead to no cycle. */
function unfold(root: Entity, cyclic: ReadonlySet<Entity>): Entity {
  const depths = new Map([[root, 0]]);
  for (const [entity, depth] of depths) {
    for (const next of neighbours(entity)) if (!depths.has(next)) depths.set(next, depth + 1);
  }
  const copy = (value: unknown, depth: number): unknown => {
    if (Array.isArray(value)) return value.map((item) => copy(item, depth));
    if (!isRecord(value) || !cyclic.has(value)) return value;
    const result = shallowCopy(value);
    for (const relation of relationsOf(value)) {
      const related = relation.get(value);
      if (related === undefined) continue;
      let holder = result;
      for (const name of relation.metadata.embeddedMetadata?.parentPropertyNames ?? []) {
        holder = holder[name] = shallowCopy(holder[name] as Entity);
      }
      const shown = depth === depths.get(value) || ![related].flat().some((each) => cyclic.has(each as Entity));
      relation.set(result, shown ? copy(related, depth + 1) : undefined);
    }
    return result;
  };
  return copy(root, 0) as Entity;
}

function shallowCopy(object: Entity): Entity {
  return Object.assign(Object.create(Object.getPrototypeOf(object)), object);
}
