// A plan's steps, by the database that they run on. Most plans have one leg.
import type { Batch, Binding, Step } from '../databases/contract.js';
import { PartError, type Link } from '../databases/links.js';
import type { Chooser } from './chooser.js';
import type { Surroundings } from './plan.js';
import { Programs } from './programs.js';
import type { UnitStep } from './unit.js';

export class Leg {
  readonly programs: Programs;
  /** Some nest has `match`. */
  readonly restricts: boolean;
  private spare?: Programs;

  constructor(
    /** The database's name in the settings; undefined for the main one. */
    readonly name: string | undefined,
    /** Where each of its steps stands in the plan. */
    readonly places: readonly number[],
    readonly batch: Batch,
    private readonly compile: (batch: Batch) => Programs,
  ) {
    this.restricts = batch.steps.some(({ parent }) => parent?.match);
    this.programs = compile(batch);
  }

  /** The same programs with no `match` restricted, for when the database refuses the others. */
  get unrestricted(): Programs {
    const steps = this.batch.steps.map((step) =>
      step.parent?.match ? { ...step, parent: undefined } : step,
    );
    return (this.spare ??= this.compile({ ...this.batch, steps }));
  }
}

const shown = (name: string | undefined): string =>
  name ? `the database ${name}` : 'the main database';

function checkSpan({ steps, writes }: Batch, names: readonly (string | undefined)[]): void {
  for (const [at, { part = '', bindings }] of steps.entries()) {
    if (writes && names[at] !== names[0]) {
      throw new PartError(
        part,
        `A write is one transaction, on one database, but ${steps[0]?.part} is on ${shown(names[0])} and ${part} on ${shown(names[at])}.`,
      );
    }
    for (const binding of bindings.values()) {
      const from =
        binding.kind === 'link' ? binding.link.step : binding.kind === 'output' ? binding.step : at;
      if (names[from] === names[at]) continue;
      throw new PartError(
        part,
        `${part} is on ${shown(names[at])}, and cannot take a value from ${steps[from]?.part} on ${shown(names[from])}. Use a request parameter, or nest it with match.`,
      );
    }
  }
}

/** The batch of these steps alone. A nest whose parent is on another database is not restricted. */
function batchOf(batch: Batch, places: readonly number[]): Batch {
  const steps = places.map((place) => batch.steps[place] as Step);
  const moved = <T extends { readonly step: number }>(each: T): T => ({
    ...each,
    step: places.indexOf(each.step),
  });
  const links = new Map(
    steps.flatMap(({ feeds }) => feeds).map((link, id) => [link, { ...moved(link), id }]),
  );
  const rebound = (binding: Binding): Binding => {
    if (binding.kind === 'link') return { ...binding, link: links.get(binding.link) as Link };
    return binding.kind === 'output' ? moved(binding) : binding;
  };
  return {
    ...batch,
    steps: steps.map((step) => ({
      ...step,
      feeds: step.feeds.map((link) => links.get(link) as Link),
      parent: step.parent && places.includes(step.parent.step) ? moved(step.parent) : undefined,
      bindings: new Map(
        [...step.bindings].map(([variable, binding]) => [variable, rebound(binding)]),
      ),
    })),
  };
}

/** Throws a `PartError` if steps on different databases pass values, or are part of one write. */
export function legsOf(
  batch: Batch,
  sources: readonly UnitStep[],
  choosers: readonly Chooser[],
  { databaseOf, kept }: Surroundings,
): Leg[] {
  const names = sources.map(({ query }) => query.database);
  checkSpan(batch, names);
  return [...new Set(names)].map((name) => {
    const places = [...names.keys()].filter((at) => names[at] === name);
    const own = <T>(all: readonly T[]): T[] => places.map((place) => all[place] as T);
    const part = places.length === names.length ? batch : batchOf(batch, places);
    return new Leg(
      name,
      places,
      part,
      (each) => new Programs(each, own(sources), own(choosers), databaseOf(name), kept),
    );
  });
}
