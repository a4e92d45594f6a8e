// Writes the JSON Schemas that editors use for composition and test files.
import { writeFileSync } from 'node:fs';
import { compositionJsonSchema } from '../dist/catalog/composition-schema.js';
import { testJsonSchema } from '../dist/commands/query-tests/test-file.js';

for (const [name, schema] of [
  ['composition', compositionJsonSchema()],
  ['test', testJsonSchema()],
]) {
  const path = new URL(`../schema/${name}.schema.json`, import.meta.url);
  writeFileSync(path, `${JSON.stringify(schema, null, 2)}\n`);
}
