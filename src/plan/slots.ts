import type { Binding } from '../databases/contract.js';
import type { Link } from '../databases/links.js';
import type { Value } from '../sql/types.js';
import type { Parameter } from '../values/parameters/parameter.js';
import { ParameterReader } from '../values/parameters/reader.js';
import { schemaOf } from '../values/parameters/schema.js';
import { isNumber } from '../values/parameters/undeclared.js';
import { asShown } from './filters.js';
import { mergeParameters } from './merge.js';
import type { Argument, Unit } from './unit.js';

/** Gives each value of the batch its place. Steps that read one parameter as one type share it. */
export function allocate(unit: Unit): {
  reader: ParameterReader;
  bindings: Map<Argument, Binding>;
  names: string[];
  links: Link[];
} {
  const bindings = new Map<Argument, Binding>();
  const constants: Value[] = [];
  let numbers: Set<number> | undefined;
  const names: string[] = [];
  const take = (name: string, value: Value): number => (
    names.push(name),
    constants.push(value) - 1
  );

  const parameters = [...mergeParameters(unit.steps)].map(([key, shared]) => {
    const { declared } = shared;
    const merged = asShown(shared.merged);
    const slots = new Map<string, number>();
    const uses = new Map<Parameter, number>();
    for (const [argument, own] of declared) {
      const kind = `${JSON.stringify(own.type)} ${own.sortable?.join()}`;
      const slot = slots.get(kind) ?? take(merged.name, null);
      slots.set(kind, slot);
      uses.set(own, slot);
      bindings.set(argument, { kind: 'value', slot, type: own.type });
    }
    return { merged, key, uses: [...uses].map(([own, slot]) => ({ declared: own, slot })) };
  });
  const links: Link[] = [];
  for (const [argument, part] of unit.steps.flatMap((step) =>
    step.arguments.map((each) => [each, step.part ?? ''] as const),
  )) {
    const { source, declared } = argument;
    if (source.kind === 'column') {
      const { name: parameter, type } = declared;
      const label = `${unit.steps[source.step]?.part}.${source.column}`;
      const link = { ...source, id: links.length, parameter, type, part, label };
      links.push(link);
      bindings.set(argument, { kind: 'link', link, type });
    }
    if (source.kind === 'output') bindings.set(argument, { ...source, type: declared.type });
    if (source.kind !== 'constant') continue;
    const value = source.value === null ? null : schemaOf(declared).parse(source.value);
    const slot = take(declared.name, value);
    if (declared.type.kind === 'undeclared' && isNumber(source.value))
      (numbers ??= new Set()).add(slot);
    bindings.set(argument, { kind: 'value', slot, type: declared.type });
  }
  const unmarked = unit.steps.flatMap(({ query }) => query.unmarked);
  return {
    reader: new ParameterReader(parameters, { values: constants, numbers }, unmarked),
    bindings,
    names,
    links,
  };
}
