// Writes the JSON Schemas that editors use for composition and test files, and the table of
// annotations in docs/queries.md.
import { readFileSync, writeFileSync } from 'node:fs';
import { format } from 'prettier';
import { referenceRows } from '../dist/catalog/annotations.js';
import { compositionJsonSchema } from '../dist/catalog/composition-schema.js';
import { testJsonSchema } from '../dist/commands/query-tests/test-file.js';

for (const [name, schema] of [
  ['composition', compositionJsonSchema()],
  ['test', testJsonSchema()],
]) {
  const path = new URL(`../schema/${name}.schema.json`, import.meta.url);
  const text = JSON.stringify(schema, null, 2);
  writeFileSync(path, await format(text, { parser: 'json', printWidth: 100 }));
}

const page = new URL('../docs/queries.md', import.meta.url);
const [heading, ...rows] = referenceRows();
const table = [heading, heading.map(() => '-'), ...rows].map((row) => `| ${row.join(' | ')} |\n`);
const formatted = await format(table.join(''), { parser: 'markdown' });
writeFileSync(
  page,
  readFileSync(page, 'utf8').replace(/^\| Annotation .*\n(\|.*\n)+/m, () => formatted),
);
