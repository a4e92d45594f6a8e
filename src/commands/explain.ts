import { SettingsError } from '../base/errors.js';
import { didYouMean } from '../base/suggest.js';
import { FORMATS } from '../engine/exports/formats.js';
import { drawParts } from '../inspect/drawing.js';
import { freshnessNotes, isRequired, pathOf } from '../inspect/summary.js';
import { toolName } from '../plan/tool-table.js';
import { typeName } from '../sql/types.js';
import { stringifyJson } from '../values/parameters/json.js';
import type { Parameter } from '../values/parameters/parameter.js';
import { readSettings, withGateway, type Flags } from './context.js';

function describe(parameter: Parameter): string {
  const { name, type, claim, sample } = parameter;
  const need =
    parameter.default === undefined ? 'optional' : `default ${stringifyJson(parameter.default)}`;
  const source =
    claim === undefined ? (isRequired(parameter) ? 'required' : need) : `from the claim ${claim}`;
  return `  ${name} ${typeName(type)}, ${source}${sample === undefined ? '' : `, sample ${stringifyJson(sample)}`}`;
}

function isPlainFilter({ name, filter, optional, default: fallback }: Parameter): boolean {
  return (
    optional &&
    fallback === undefined &&
    name.endsWith(`.${filter?.operator}`) &&
    filter !== undefined
  );
}

/** One line for each column. */
function filterLines(filters: readonly Parameter[]): string[] {
  const lines = new Map<string, string>();
  for (const { name, filter } of filters) {
    const column = name.slice(0, name.lastIndexOf('.'));
    const start = lines.get(column) ?? `  ${column} ${filter && typeName(filter.type)}:`;
    lines.set(column, `${start} .${filter?.operator}`);
  }
  return [...lines.values()];
}

export function explain(name: string, flags: Flags): Promise<void> {
  return withGateway(readSettings(flags), {}, ({ api: { plans, routes, tools } }) => {
    const plan = plans.get(name);
    if (!plan)
      throw new SettingsError(`There is no query ${name}.${didYouMean(name, plans.keys())}`);
    const all = plan.parameters.all.map(({ merged }) => merged);
    const parameters = all.filter((each) => !isPlainFilter(each)).map(describe);
    const filters = filterLines(all.filter(isPlainFilter));
    const places = [
      ...(tools.byName.get(toolName(plan)) === plan
        ? [`  /mcp, as the tool ${toolName(plan)}`]
        : []),
      ...routes
        .of(plan)
        .map(({ method, path, status }) => `  ${method} ${routes.prefix}${path}, status ${status}`),
      ...FORMATS.flatMap(({ extension }) =>
        plan.exported
          ? [`  GET ${pathOf(plan)}.${extension}, up to ${plan.exported.maxRows} rows`]
          : [],
      ),
    ];
    console.log(`${plan.file} ${plan.writes ? 'writes, in one transaction' : 'reads'}.\n`);
    console.log(`Parameters:\n${parameters.join('\n') || '  none'}\n`);
    if (filters.length > 0)
      console.log(`Filters, each in the SQL only when it is given:\n${filters.join('\n')}\n`);
    if (places.length > 0) console.log(`Also served at:\n${places.join('\n')}\n`);
    const parts = drawParts(plan);
    if (parts.length > 0) console.log(`Parts:\n${parts.join('\n')}\n`);
    const notes = freshnessNotes(plan);
    if (notes.length > 0) console.log(`${notes.join('\n')}\n`);
    const texts = plan.legs.map(
      ({ name: on, programs }) =>
        `SQL${on ? ` on the database ${on}` : ''}:\n${programs.usual.text}`,
    );
    console.log(texts.join('\n\n'));
  });
}
