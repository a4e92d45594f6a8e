// `@cache` and `@invalidates`, and the same in YAML.
import { SourceError } from '../sql/tokens.js';
import type { Caching } from './definitions.js';
import { bareName, durationIn, withoutRemark } from './words.js';

/** Tags match in any letter case. */
export function readTags(text: string): string[] {
  const tags = withoutRemark(text)
    .replace(/^\[(.*)\]$/, '$1')
    .split(',')
    .map((tag) => bareName(tag).toLowerCase());
  if (tags.every((tag) => /^[\p{L}\p{N}_.:/-]+$/u.test(tag))) return tags;
  throw new SourceError('Write tags as words with commas between them: orders, customers.');
}

export function readCaching(text: string): Caching {
  const [, time = '', tags] = /^(.*?)(?:\s+tags\s*=\s*(.*))?$/i.exec(withoutRemark(text)) ?? [];
  const ttlMs = durationIn(time);
  if (ttlMs === undefined)
    throw new SourceError(
      'Write a time of up to a day, and any tags: "30s" or "5m tags=[orders, customers]".',
    );
  return { ttlMs, tags: tags === undefined ? [] : readTags(tags) };
}

/** Throws unless a read is cached, or a write invalidates. */
export function checkCaching(word: 'cache' | 'invalidates', writes: boolean, line?: number): void {
  if (writes === (word === 'invalidates')) return;
  throw new SourceError(
    writes ? 'It writes, so it cannot be cached.' : 'It only reads, so it invalidates nothing.',
    line,
  );
}
