import { SourceError } from '../sql/tokens.js';
import { typeFamily, typeName, type SqlType } from '../sql/types.js';
import { stringifyJson } from '../values/parameters/json.js';
import { applyOptions } from '../values/parameters/options.js';
import { acceptsNull, type Parameter } from '../values/parameters/parameter.js';
import { faultOf } from '../values/parameters/schema.js';
import { sortParameter } from './query-unit.js';
import { requestKey, type Argument, type UnitStep } from './unit.js';

/** The arguments that read one request parameter, and the one parameter that callers see. */
export interface Shared {
  readonly merged: Parameter;
  /** Each argument's declaration, with the type and claim that it takes from the others. */
  readonly declared: ReadonlyMap<Argument, Parameter>;
}

/** Smaller for a type that takes fewer values. Only the docs rely on it; every type is checked. */
function breadth(type: SqlType): number {
  if (type.kind === 'list') return breadth(type.item);
  if (type.kind === 'integer') return type.bytes;
  return ('length' in type ? type.length : undefined) ?? Number.MAX_SAFE_INTEGER;
}

function share(
  name: string,
  args: readonly Argument[],
  places: ReadonlyMap<Argument, UnitStep>,
): Shared {
  const inPart = (argument: Argument): string => `in ${places.get(argument)?.part}`;
  const [model, ...typed] = args.filter(({ declared }) => declared.type.kind !== 'undeclared');
  const clash = typed.find(
    ({ declared }) => model && typeFamily(declared.type) !== typeFamily(model.declared.type),
  );
  if (model && clash) {
    const [one, other] = [model, clash].map(
      (each) => `${typeName(each.declared.type)} ${inPart(each)}`,
    );
    throw new SourceError(`@${name} is ${one} but ${other}. Rename one with "with".`);
  }
  const claim = args.find(({ declared }) => declared.claim !== undefined)?.declared.claim;
  const declared = new Map(
    args.map((argument) => {
      const own = argument.declared;
      const type = own.type.kind === 'undeclared' ? model?.declared.type : undefined;
      return [argument, type || own.claim !== claim ? applyOptions(own, { type, claim }) : own];
    }),
  );

  const all = [...new Set(declared.values())];
  const [first] = all as [Parameter];
  if (all.length === 1 && first.name === name) return { merged: first, declared };
  const fitsAll = (value: unknown): boolean =>
    value !== undefined && all.every((each) => faultOf(each, value) === undefined);
  const defaults = all.map((each) => each.default).filter((value) => value !== undefined);
  if (
    new Set(defaults.map(stringifyJson)).size > 1 ||
    (defaults.length > 0 && !fitsAll(defaults[0]))
  ) {
    throw new SourceError(
      `The parts do not agree on a default for @${name}. Set one under "params".`,
    );
  }
  const sortable = first.sortable?.filter((column) => fitsAll(column));
  const merged: Parameter = {
    name,
    type: all.map(({ type }) => type).reduce((a, b) => (breadth(b) < breadth(a) ? b : a)),
    description: sortable
      ? sortParameter(sortable, first.camel).description
      : all.find(({ description }) => description)?.description,
    optional: all.every(({ optional }) => optional),
    nullable: all.every(acceptsNull),
    default: defaults[0],
    sample: all.map(({ sample }) => sample).find(fitsAll),
    claim,
    output: false,
    rules: all.flatMap(({ rules }) => rules),
    sortable,
    filter: first.filter,
    camel: first.camel,
  };
  return { merged, declared };
}

/** Parameters of one name are one parameter. The keys are their names in lower case. */
export function mergeParameters(steps: readonly UnitStep[]): Map<string, Shared> {
  const groups = new Map<string, { name: string; args: Argument[] }>();
  const places = new Map<Argument, UnitStep>();
  for (const step of steps) {
    for (const argument of step.arguments) {
      const key = requestKey(argument);
      if (key === undefined || argument.source.kind !== 'request') continue;
      const group = groups.get(key) ?? { name: argument.source.name, args: [] };
      group.args.push(argument);
      groups.set(key, group);
      places.set(argument, step);
    }
  }
  return new Map([...groups].map(([key, { name, args }]) => [key, share(name, args, places)]));
}
