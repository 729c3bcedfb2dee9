import { LRUCache } from 'lru-cache';
import type { Freshness } from './freshness';
import { Region, type CacheEntry, type RegionPolicy } from './region';

/** Everything that a factory caches in memory, under one budget. */
export class SharedCache {
  readonly regions: Region<unknown>[] = [];
  readonly #lru: LRUCache<CacheEntry, true>;

  constructor(
    readonly maxBytes: number,
    readonly freshness: Freshness,
  ) {
    this.#lru = new LRUCache({
      maxSize: maxBytes,
      dispose: (_value, entry, reason) => entry.region.disposed(entry, reason === 'evict'),
    });
  }

  createRegion<Value>(name: string, policy: RegionPolicy): Region<Value> {
    const region = new Region<Value>(name, policy, this.#lru, this.freshness);
    this.regions.push(region);
    return region;
  }

  /** Frees the memory. It takes an invalidation as well to stop reads that are under way from refilling it. */
  clear(): void {
    this.#lru.clear();
  }
}
