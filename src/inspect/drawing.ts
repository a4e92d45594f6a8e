// A composition's parts and what feeds what, for people to read.
import { linksInto } from '../databases/links.js';
import type { Plan } from '../plan/plan.js';
import type { Outline } from '../plan/unit.js';
import { rowsViews, type View } from '../values/results/view.js';

function viewsIn({ view, parts }: Outline): View[] {
  return [view, ...[...(parts?.values() ?? [])].flatMap(viewsIn)];
}

/** No lines for a query. */
export function drawParts({ unit, batch: { steps } }: Plan): string[] {
  const views = viewsIn(unit);
  const shapes = views.flatMap(rowsViews);
  const depthOf = (index: number): number => {
    const parent = steps[index]?.parent;
    return parent ? 1 + depthOf(parent.step) : 0;
  };
  const lines = steps.flatMap((step, index) => {
    const { part, query, parent, writes, bindings } = step;
    if (part === undefined) return [];
    const above = parent && steps[parent.step]?.part;
    const shown = new Set(
      shapes.filter((view) => view.step === index).map(({ shape }) => shape.name),
    );
    const notes = [query, ...shown, ...(writes ? ['writes'] : [])].join(', ');
    const inputs = [
      ...linksInto(step).map(
        ({ parameter, label, takes }) =>
          `${parameter} <- ${{ one: '', many: 'every ', each: 'each ' }[takes]}${label}`,
      ),
      ...[...bindings].flatMap(([variable, binding]) =>
        binding.kind === 'output' && binding.step !== index
          ? [
              `${variable.slice(1)} <- ${steps[binding.step]?.part}.${steps[binding.step]?.outputs[binding.index]?.name}`,
            ]
          : [],
      ),
      ...(parent?.match ?? []).map((pair) => `${pair.child} matches ${above}.${pair.parent}`),
    ];
    const indent = '  '.repeat(depthOf(index) + 1);
    return [`${indent}${part} (${notes})`, ...inputs.map((input) => `${indent}| ${input}`)];
  });
  const files = views.flatMap((view) => (view.kind === 'projected' ? [view.projection.file] : []));
  return [...lines, ...[...new Set(files)].map((file) => `  projected by ${file}`)];
}
