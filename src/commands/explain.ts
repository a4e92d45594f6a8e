import { SettingsError } from '../errors.js';
import { stringifyJson } from '../parameters/json.js';
import type { Parameter } from '../parameters/parameter.js';
import { drawParts } from '../plan/drawing.js';
import { isRequired } from '../plan/summary.js';
import { typeName } from '../sql/types.js';
import { didYouMean } from '../text/suggest.js';
import { readSettings, withGateway, type Flags } from './context.js';

function describe(parameter: Parameter): string {
  const { name, type, claim, sample } = parameter;
  const need =
    parameter.default === undefined ? 'optional' : `default ${stringifyJson(parameter.default)}`;
  const source =
    claim === undefined ? (isRequired(parameter) ? 'required' : need) : `from the claim ${claim}`;
  return `  ${name} ${typeName(type)}, ${source}${sample === undefined ? '' : `, sample ${stringifyJson(sample)}`}`;
}

export function explain(name: string, flags: Flags): Promise<void> {
  return withGateway(readSettings(flags), {}, ({ plans }) => {
    const plan = plans.get(name);
    if (!plan)
      throw new SettingsError(`There is no query ${name}.${didYouMean(name, plans.keys())}`);
    const parameters = plan.parameters.all.map(({ merged }) => describe(merged));
    console.log(`${plan.file} ${plan.writes ? 'writes, in one transaction' : 'reads'}.\n`);
    console.log(`Parameters:\n${parameters.join('\n') || '  none'}\n`);
    const parts = drawParts(plan);
    if (parts.length > 0) console.log(`Parts:\n${parts.join('\n')}\n`);
    console.log(`SQL:\n${plan.programs.usual.text}`);
  });
}
