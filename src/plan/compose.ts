import type { Composition, NestedPart, Part, Report } from '../catalog/definitions.js';
import { attempt } from '../catalog/words.js';
import { applyOptions, fromLiteral } from '../parameters/options.js';
import { faultOf } from '../parameters/schema.js';
import { hasObjects, type Nest, type View } from '../results/view.js';
import { SourceError } from '../sql/tokens.js';
import { typeFamily, typeName } from '../sql/types.js';
import { didYouMean } from '../text/suggest.js';
import { mergeParameters } from './merge.js';
import { PAGE, PAGE_SIZE } from './query-unit.js';
import {
  Assembly,
  mapArguments,
  MAX_LEVELS,
  requestKey,
  type Argument,
  type Unit,
} from './unit.js';

/** The unit that a part names, with its `returns` and `orderBy` applied; `undefined` if it is broken. */
export type Resolve = (part: Part, nested: boolean) => Unit | undefined;

function requestNames(steps: Unit['steps']): Map<string, string> {
  const sources = steps.flatMap((step) => step.arguments.map(({ source }) => source));
  const names = sources.flatMap((source) => (source.kind === 'request' ? [source.name] : []));
  return new Map(names.map((name) => [name.toLowerCase(), name]));
}

function isPaging({ variable }: Argument): boolean {
  return variable === PAGE || variable === PAGE_SIZE;
}

function remap(argument: Argument, given: unknown): Argument {
  const { declared } = argument;
  if (typeof given === 'string' && /^\$(?!\$)/.test(given)) {
    if (/^\$[\p{L}_][\p{L}\p{N}_]*$/u.test(given)) {
      return { ...argument, source: { kind: 'request', name: given.slice(1) } };
    }
    throw new SourceError(`${given} does not name a parameter. Write $${given} for that text.`);
  }
  if (
    Array.isArray(given) &&
    given.some((item) => typeof item === 'string' && /^\$\p{L}/u.test(item))
  ) {
    throw new SourceError(`with: a $name cannot stand inside the list for ${declared.name}.`);
  }
  const literal = typeof given === 'string' ? given.replace(/^\$\$/, '$') : given;
  const value = fromLiteral(declared.type, literal);
  const fault = value === null && !isPaging(argument) ? undefined : faultOf(declared, value);
  if (fault) throw new SourceError(`with: ${declared.name} ${fault}`);
  return { ...argument, source: { kind: 'constant', value } };
}

class Composer {
  readonly assembly = new Assembly();
  /** The parameters that some part does not take from the request, with that part's line. */
  readonly diverted = new Map<string, number>();

  constructor(private readonly resolve: Resolve) {}

  add(part: Part, path: string, nested = false): View | undefined {
    const unit = this.resolve(part, nested);
    if (!unit) return undefined;
    const names = requestNames(unit.steps);
    const given = new Map(
      [...part.with].map(([name, value]) => [name.replace(/^@/, '').toLowerCase(), value]),
    );
    for (const name of part.with.keys()) {
      if (names.has(name.replace(/^@/, '').toLowerCase())) continue;
      const advice = didYouMean(name, names.values());
      throw new SourceError(`with: ${part.query} has no parameter ${name}.${advice}`, part.line);
    }
    const view = this.assembly.append(unit, path, (argument) => {
      const key = requestKey(argument);
      if (key === undefined) return argument;
      const linked = this.linkOutput(given.has(key) ? remap(argument, given.get(key)) : argument);
      if (requestKey(linked) === key) return linked;
      if (argument.declared.claim !== undefined) throw claimDiverted(key, part.line);
      this.diverted.set(key, part.line);
      return linked;
    });

    if (part.nest.length === 0) return view;
    if (view.kind !== 'rows' || !hasObjects(view.shape)) {
      throw new SourceError(
        `nest needs rows to attach to, and ${path} does not reply with rows.`,
        part.line,
      );
    }
    const nests = part.nest.map((child) => this.nest(child, `${path}.${child.key}`));
    if (!nests.every((nest) => nest !== undefined)) return undefined;
    return { ...view, nests: [...view.nests, ...nests] };
  }

  private nest(part: NestedPart, path: string): Nest | undefined {
    try {
      const view = this.add(part, path, true);
      if (!view) return undefined;
      if (view.kind === 'rows' && !/^(page|json)$/.test(view.shape.kind)) {
        return { key: part.key, match: part.match, view };
      }
      throw new SourceError(`${path} must return plain rows to be nested. Add "returns: list".`);
    } catch (error) {
      throw error instanceof SourceError
        ? new SourceError(error.message, error.line ?? part.line)
        : error;
    }
  }

  /** A parameter with the name of an earlier part's output takes that output's value. */
  private linkOutput(argument: Argument): Argument {
    const key = requestKey(argument);
    for (const [step, { query }] of [...this.assembly.steps.entries()].reverse()) {
      const outputs = query.parameters.filter(({ output }) => output);
      const index = outputs.findIndex(({ name }) => name.toLowerCase() === key);
      const output = outputs[index];
      if (!output) continue;
      const { declared } = argument;
      const type = declared.type.kind === 'undeclared' ? output.type : declared.type;
      if (declared.sortable || typeFamily(type) !== typeFamily(output.type)) {
        throw new SourceError(
          `The output @${output.name} is ${typeName(output.type)}, which does not suit @${declared.name}.`,
        );
      }
      return {
        ...argument,
        declared: { ...declared, type },
        source: { kind: 'output', step, index },
      };
    }
    return argument;
  }
}

function claimDiverted(name: string, line: number): SourceError {
  return new SourceError(
    `@${name} is bound to a claim, so it cannot be given another value.`,
    line,
  );
}

function applyParams({ params }: Composition, assembly: Assembly, report: Report): void {
  const names = requestNames(assembly.steps);
  for (const { name, line, options } of params) {
    const key = name.toLowerCase();
    if (!names.has(key)) {
      report(`No part takes a parameter ${name}.${didYouMean(name, names.values())}`, line);
      continue;
    }
    const mine = assembly.steps
      .flatMap((step) => step.arguments)
      .filter((each) => requestKey(each) === key);
    const typed = mine.find(({ declared }) => declared.type.kind !== 'undeclared')?.declared.type;
    if (typed && options.type && typeName(typed) !== typeName(options.type)) {
      report(`A part declares ${name} as ${typeName(typed)} already.`, line);
    }
    attempt(report, line, () => {
      assembly.steps = mapArguments(assembly.steps, (argument) => {
        if (requestKey(argument) !== key) return argument;
        const { declared } = argument;
        if (
          (options.optional || options.nullable || options.default === null) &&
          isPaging(argument)
        ) {
          throw new SourceError(`${name} cannot be NULL. Give it a default instead.`);
        }
        const type = declared.type.kind === 'undeclared' ? (typed ?? options.type) : undefined;
        return { ...argument, declared: applyOptions({ ...declared, name }, { ...options, type }) };
      });
    });
  }
}

/** Expands a composition. Its faults go to `report`, and then there is no unit. */
export function compose(
  composition: Composition,
  resolve: Resolve,
  report: Report,
): Unit | undefined {
  const composer = new Composer(resolve);
  const { assembly, diverted } = composer;
  const members = new Map<string, View>();
  for (const part of composition.parts) {
    const view = attempt(report, part.line, () => composer.add(part, part.key));
    if (view) members.set(part.key, view);
  }
  if (members.size < composition.parts.length) return undefined;
  applyParams(composition, assembly, report);

  const { result, access, timeoutMs } = composition;
  return attempt(report, composition.parts[0]?.line ?? 1, () => {
    const shared = mergeParameters(assembly.steps);
    for (const [key, line] of diverted) {
      const merged = shared.get(key)?.merged;
      if (merged?.claim !== undefined) throw claimDiverted(merged.name, line);
    }
    assembly.steps = mapArguments(assembly.steps, (argument) => {
      const declared = shared.get(requestKey(argument) ?? '')?.declared.get(argument);
      return declared ? { ...argument, declared } : argument;
    });

    const shown = [...members].filter(([key]) => !key.startsWith('_'));
    const view = result ? members.get(result.key) : ({ kind: 'object', members: shown } as const);
    if (!view) {
      const advice = didYouMean(result?.key ?? '', members.keys());
      throw new SourceError(`result: there is no part ${result?.key}.${advice}`, result?.line);
    }
    const unit = assembly.finish(view, access, timeoutMs);
    if (unit.levels > MAX_LEVELS) {
      throw new SourceError(`Compositions nest more than ${MAX_LEVELS} levels deep.`);
    }
    return unit;
  });
}
