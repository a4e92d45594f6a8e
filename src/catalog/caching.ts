// `@cache` and `@invalidates`, and the same in YAML.
import { SourceError } from '../sql/tokens.js';
import { readonlyAdvice, type Caching, type Subject } from './definitions.js';
import { bareName, durationIn, withoutRemark } from './words.js';

/** Tags match in any letter case. None can hold a comma, so one item of a list may give several. */
export function readTags(given: string | readonly string[]): string[] {
  const tags = [given]
    .flat()
    .flatMap((text) =>
      withoutRemark(text)
        .replace(/^\[(.*)\]$/, '$1')
        .split(','),
    )
    .map((tag) => bareName(tag).toLowerCase());
  if (tags.every((tag) => /^[\p{L}\p{N}_.:/-]+$/u.test(tag))) return tags;
  throw new SourceError('Write tags as words with commas between them: orders, customers.');
}

/** Reads `TIME [tags=TAGS]`. `moreTags` are those that YAML gives under a key of their own. */
export function readCaching(text: string, moreTags: string | readonly string[] = []): Caching {
  const [, time = '', tags] = /^(.*?)(?:\s+tags\s*=\s*(.*))?$/i.exec(withoutRemark(text)) ?? [];
  const ttlMs = durationIn(time);
  if (ttlMs === undefined)
    throw new SourceError(
      'Write a time of up to a day, and any tags: "30s" or "5m tags=[orders, customers]".',
    );
  return { ttlMs, tags: [...readTags(tags ?? []), ...readTags(moreTags || [])] };
}

/** Throws unless a read is cached, or a write invalidates. */
export function checkCaching(word: 'cache' | 'invalidates', subject: Subject): void {
  if (subject.writes === (word === 'invalidates')) return;
  throw new SourceError(
    subject.writes
      ? `It writes, so it cannot be cached.${readonlyAdvice(subject)}`
      : 'It only reads, so it invalidates nothing.',
  );
}
