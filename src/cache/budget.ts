import { LRUCache } from 'lru-cache';
import type { CacheEntry } from './region';

/** The order of use is exact to one of these parts of the room. */
const GENERATIONS = 16;

/** `maxBytes`, shared by preloaded tables, which reserve their part, and one LRU, which gets what is left. */
export class Budget {
  readonly lru: LRUCache<CacheEntry, true>;
  #reserved = 0;
  #generation = 0;
  /** What has gone to the front of the LRU in this generation. */
  #bytesMoved = 0;

  constructor(readonly maxBytes: number) {
    this.lru = new LRUCache({
      maxSize: maxBytes,
      dispose: (_value, entry, reason) => entry.region.disposed(entry, reason === 'evict'),
    });
  }

  /** What is not reserved. */
  get room(): number {
    return this.maxBytes - this.#reserved;
  }

  add(entry: CacheEntry): void {
    this.lru.set(entry, true, { size: entry.bytes });
    this.#moved(entry);
    this.#trim();
  }

  /** Moving an entry costs as much as finding it, so one that is still near the front stays where it is. */
  touch(entry: CacheEntry): void {
    if (entry.generation === this.#generation) return;
    this.lru.get(entry);
    this.#moved(entry);
  }

  /** Pushes entries out if it must. A negative number gives bytes back. False when they are not to be had. */
  reserve(bytes: number): boolean {
    if (bytes > this.room) return false;
    this.#reserved += bytes;
    this.#trim();
    return true;
  }

  #moved(entry: CacheEntry): void {
    entry.generation = this.#generation;
    this.#bytesMoved += entry.bytes;
    if (this.#bytesMoved * GENERATIONS < this.room) return;
    this.#bytesMoved = 0;
    this.#generation++;
  }

  #trim(): void {
    while (this.lru.calculatedSize > this.room) this.lru.pop();
  }
}
