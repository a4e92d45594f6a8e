import { z } from 'zod';
import { SHAPE_NAMES } from '../values/results/shapes.js';
import { yamlShapes } from './yaml.js';

type Names = string | string[];

export interface PartFile {
  query: string;
  with?: Map<string, unknown>;
  returns?: string;
  orderBy?: Names;
  match?: Names | Map<string, string>;
  each?: Map<string, string>;
  nest?: Map<string, PartFile>;
}

/**
 * The schema of a composition file. The loader reads mappings as `Map`s, which keep any key and
 * its place; editors are given the same schema over plain objects.
 */
function build(forEditors: boolean) {
  const { record, mapping } = yamlShapes(forEditors);
  const names = z.union(
    [z.string(), z.array(z.string()).min(1, 'Give at least one name.')],
    'Give a name or a list of names.',
  );
  const value = (description: string) => z.unknown().describe(description).optional();

  const partKeys = {
    query: z.string().describe('A query or composition: its path without the extension.'),
    with: mapping(z.unknown())
      .describe(
        'Parameters of the part: $name is a request parameter, $part.Column a column of an earlier part, anything else a constant.',
      )
      .optional(),
    returns: z
      .string()
      .meta({
        description: "Overrides the file's shape.",
        examples: SHAPE_NAMES.map((shape) => (shape === 'map' ? 'map by COLUMN' : shape)),
      })
      .optional(),
    orderBy: names.describe('Result columns to order by. A leading - descends.').optional(),
    nest: z
      .lazy((): z.ZodType<Map<string, PartFile>> => mapping(nested))
      .describe('Queries whose rows are attached to each row of this part.')
      .optional(),
  };
  const nested: z.ZodType<PartFile> = record({
    ...partKeys,
    match: z
      .union([names, mapping(z.string())], 'Give a column, a list of them, or parent: child pairs.')
      .describe('A column that both have, a list of them, or parent: child pairs.')
      .optional(),
    each: mapping(z.string())
      .describe(
        'Instead of match: runs the query for each parent row, with these parameter: Column pairs.',
      )
      .optional(),
  }).meta({ oneOf: [{ required: ['match'] }, { required: ['each'] }] });
  const part = forEditors
    ? (z.union([z.string(), record(partKeys)]) as z.ZodType<PartFile>)
    : z.preprocess(
        (given) => (typeof given === 'string' ? { query: given } : given),
        record(partKeys),
      );

  const options = record({
    type: z.string().describe('A type for a parameter that no part declares.').optional(),
    description: z.string().optional(),
    optional: z.boolean().describe('An absent value is NULL.').optional(),
    nullable: z.boolean().describe('It must be given, and may be null.').optional(),
    default: value('The value when the caller gives none.'),
    sample: value('The value that validation and the docs use.'),
    min: value('The least number, date or text length.'),
    max: value('The greatest number, date or text length.'),
    minItems: value('The fewest items in a list.'),
    maxItems: value('The most items in a list.'),
    pattern: z.string().describe('A regular expression that the value must match.').optional(),
    enum: z.array(z.unknown()).describe('The only values allowed.').optional(),
    claim: z.string().describe('The token claim that supplies the value.').optional(),
  });

  return record({
    $schema: z.string().optional(),
    description: z.string().optional(),
    parts: mapping<PartFile>(part).describe('They run in this order. A leading _ hides one.'),
    params: mapping(options).describe('Options for the request parameters.').optional(),
    result: z.string().describe('Reply with this part alone.').optional(),
    project: z
      .string()
      .describe(
        'A .js, .mjs or .ts module, from this file, whose default export makes the reply from the parts.',
      )
      .optional(),
    route: names
      .describe(
        'Also serves it below /api: a method, a path and any status, such as "POST /orders 201".',
      )
      .optional(),
    primary: z.boolean().describe('Never reads from the replica.').optional(),
    cache: z
      .union(
        [z.string(), record({ ttl: z.string(), tags: names.optional() })],
        'Give a time such as 30s, or { ttl: 30s, tags: [orders] }.',
      )
      .describe('Keeps the reply: "30s", "30s tags=[orders]", or ttl and tags.')
      .optional(),
    invalidates: names.describe('The tags that this write drops from the cache.').optional(),
    tool: z.boolean().describe('Offers it to agents, over the Model Context Protocol.').optional(),
    role: names.describe('The caller needs one of these roles.').optional(),
    public: z.boolean().describe('Needs no token.').optional(),
    timeout: z.string('Give a time with its unit: 500ms, 5s or 2m.').optional(),
  });
}

export const compositionSchema = build(false);

export function compositionJsonSchema(): object {
  const schema = z.toJSONSchema(build(true), { target: 'draft-7' });
  return { ...schema, title: 'query-gateway composition' };
}
