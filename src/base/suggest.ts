import { distance } from 'fastest-levenshtein';

/** Edits between two names, with neighbours swapped counted as one. */
export function typoDistance(a: string, b: string): number {
  const edits = distance(a, b);
  const sorted = (text: string): string => [...text].sort().join('');
  return edits === 2 && sorted(a) === sorted(b) ? 1 : edits;
}

export function nearest(name: string, candidates: Iterable<string>): string | undefined {
  if (name.length > 200) return undefined;
  // A query is named without its file's extension.
  name = name.replace(/\.(sql|ya?ml)$/i, '').toLowerCase();
  let best: string | undefined;
  let fewest = Math.max(2, Math.floor(name.length / 3)) + 1;
  for (const candidate of candidates) {
    if (Math.abs(candidate.length - name.length) >= fewest) continue;
    const edits = typoDistance(name, candidate.toLowerCase());
    if (edits < fewest && edits < name.length) [best, fewest] = [candidate, edits];
  }
  return best;
}

/** A sentence to append to a message, or nothing when no name is near. */
export function didYouMean(name: string, candidates: Iterable<string>): string {
  const found = nearest(name, candidates);
  return found === undefined ? '' : ` Did you mean ${found}?`;
}
