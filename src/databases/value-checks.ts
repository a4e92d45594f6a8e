// Refuses a value that suits its declared type, but that this database cannot hold.
import { invalidParameters, type ParameterProblem } from '../base/errors.js';
import { scalarsOf, type ScalarType, type SqlType, type Value } from '../sql/types.js';
import type { Batch } from './contract.js';

/** Says why one database would change or lose a value, as the rest of a sentence. */
export type ValueCheck<Context> = (scalar: string, context: Context) => string | undefined;

/** The type of each value that some step reads, by its slot. */
export function slotTypes({ steps }: Batch): Map<number, SqlType> {
  const bindings = steps.flatMap((step) => [...step.bindings.values()]);
  return new Map(bindings.flatMap((b) => (b.kind === 'value' ? [[b.slot, b.type] as const] : [])));
}

export function scalarTypes(type: SqlType): ScalarType[] {
  if (type.kind === 'rows') return type.columns.map((column) => column.type);
  return [type.kind === 'list' ? type.item : type];
}

/** A function that refuses the values which this database cannot hold as they are. */
export function valueGuard<Context = void>(
  batch: Batch,
  checkFor: (type: ScalarType) => ValueCheck<Context> | undefined,
  applies: (type: SqlType) => boolean = () => true,
): (values: readonly Value[], context: Context) => void {
  const slots = [...slotTypes(batch)].filter(
    ([, type]) => applies(type) && scalarTypes(type).some(checkFor),
  );
  return (values, context) => {
    const problems: ParameterProblem[] = [];
    for (const [slot, type] of slots) {
      for (const [scalarType, scalar, place] of scalarsOf(type, values[slot] ?? null)) {
        const message = problems.length < 100 && checkFor(scalarType)?.(scalar, context);
        if (message) problems.push({ parameter: `${batch.names[slot]}${place}`, message });
      }
    }
    if (problems.length > 0) throw invalidParameters(problems);
  };
}

export const mustBeFinite: ValueCheck<unknown> = (scalar) =>
  /^(nan|-?infinity)$/i.test(scalar) ? 'must be finite on this database.' : undefined;
