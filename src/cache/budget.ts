import { LRUCache } from 'lru-cache';
import type { CacheEntry } from './region';

/** `maxBytes`, shared by preloaded tables, which reserve their part, and one LRU, which gets what is left. */
export class Budget {
  readonly lru: LRUCache<CacheEntry, true>;
  #reserved = 0;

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
    this.#trim();
  }

  /** Pushes entries out if it must. A negative number gives bytes back. False when they are not to be had. */
  reserve(bytes: number): boolean {
    if (bytes > this.room) return false;
    this.#reserved += bytes;
    this.#trim();
    return true;
  }

  #trim(): void {
    while (this.lru.calculatedSize > this.room) this.lru.pop();
  }
}
