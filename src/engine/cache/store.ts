/** What a store has for a key. */
export interface Found {
  /** The state of the tags now. A reply that is read after this moment is kept under it. */
  readonly stamp: string;
  readonly reply?: Buffer;
}

/**
 * Dropping a tag changes every stamp that it is part of. So a read that began before a write keeps
 * its old rows under a stamp that nothing asks for any more.
 */
export interface Store {
  /** `undefined` while the store cannot be reached or trusted. */
  look(key: string, tags: readonly string[]): Found | Promise<Found | undefined>;
  keep(key: string, stamp: string, reply: Buffer, ttlMs: number): void;
  /** Never rejects. */
  drop(tags: readonly string[]): Promise<void> | void;
  clear(): void;
}
