import type { JsonSchema } from '../../values/parameters/json-schema.js';
import type { Projection } from '../../values/results/view.js';
import { schemaRef } from './fixed.js';

/** The schemas that projections export. Those that refer to themselves become components of the document. */
export class ProjectionSchemas {
  readonly components: (readonly [name: string, schema: JsonSchema])[] = [];

  /** `id` starts the name of any component that it needs. */
  schemaOf({ schema = {} }: Projection, id: string): JsonSchema {
    const { $defs = {}, ...root } = schema;
    const all = [
      ['#', root] as const,
      ...Object.entries($defs as object).map(([name, each]) => [`#/$defs/${name}`, each] as const),
    ];
    if (!JSON.stringify(schema).includes('"$ref":"#')) return root;
    const first = this.components.length + 1;
    const names = new Map(
      all.map(([pointer], at) => [pointer as string, `${id}Projection${first + at}`]),
    );
    for (const [pointer, each] of all) {
      const moved = JSON.parse(JSON.stringify(each), (key, value: unknown) =>
        key === '$ref' && typeof value === 'string' && names.has(value)
          ? schemaRef(names.get(value) as string).$ref
          : value,
      ) as JsonSchema;
      this.components.push([names.get(pointer) as string, moved]);
    }
    return schemaRef(names.get('#') as string);
  }
}
