import { z } from 'zod';
import { PROBLEMS } from '../../base/errors.js';
import { yamlShapes } from '../../catalog/yaml-schema.js';

/** The schema of a test file. As with compositions, editors are given it over plain objects. */
function build(forEditors: boolean) {
  const { record, mapping } = yamlShapes(forEditors);
  const texts = z.union([z.string(), z.array(z.string())], 'Give text, or a list of texts.');
  const anything = (description: string) => z.unknown().describe(description).optional();
  const check = record({
    sql: z.string().describe('A select, which sees what the query has written.'),
    expect: anything('Its one value, its one row, or a list of its values or rows.'),
    contains: anything('Some of that.'),
  });
  const test = record({
    name: z.string(),
    given: texts.describe('SQL to run first, for this test alone.').optional(),
    query: z.string().describe('The query or composition to call.'),
    params: mapping(z.unknown()).optional(),
    claims: mapping(z.unknown()).describe("Those of the caller's token.").optional(),
    expect: anything('The whole reply.'),
    contains: anything('Some of its members and items.'),
    error: z
      .enum(Object.keys(PROBLEMS), `Give one of the codes ${Object.keys(PROBLEMS).join(', ')}.`)
      .optional(),
    then: forEditors
      ? (z.union([check, z.array(check)]).optional() as never)
      : z
          .preprocess((given): unknown => (Array.isArray(given) ? given : [given]), z.array(check))
          .optional(),
  });
  return record({
    $schema: z.string().optional(),
    setup: texts.describe('SQL files to run once, by their paths from this file.').optional(),
    database: z.string().describe('A named database for setup, given and then.').optional(),
    tests: z.array(test).min(1, 'A file needs at least one test.'),
  });
}

export const testSchema = build(false);

export function testJsonSchema(): object {
  return { ...z.toJSONSchema(build(true), { target: 'draft-7' }), title: 'query-gateway tests' };
}
