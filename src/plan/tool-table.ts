import { usesTokens, type Settings } from '../base/settings.js';
import { isPrivate, type Warning } from '../catalog/definitions.js';
import type { Plan } from './plan.js';

/** The queries that agents are offered. */
export class ToolTable {
  readonly byName = new Map<string, Plan>();
  /** For each plan that has `@tool` and is not offered, the reason. */
  readonly warnings = new Map<Plan, Warning>();

  constructor(plans: Iterable<Plan>, settings: Settings) {
    const asking = [...plans].filter(({ toolAt }) => toolAt !== undefined);
    for (const plan of asking) {
      const fault = faultOfTool(plan, asking, settings);
      if (fault)
        this.warnings.set(plan, {
          file: plan.file,
          line: plan.toolAt ?? 1,
          message: `It is not offered as a tool: ${fault}.`,
          kind: 'not-served',
        });
      else this.byName.set(toolName(plan), plan);
    }
  }
}

export function toolName({ name }: Plan): string {
  return name.replaceAll('/', '.');
}

function faultOfTool(plan: Plan, all: readonly Plan[], settings: Settings): string | undefined {
  if (isPrivate(plan.name)) return 'a file whose name starts with _ is never served';
  if (!/^[\w.-]{1,128}$/.test(toolName(plan)))
    return "a tool's name has only ASCII letters, digits, _, - and dots";
  const rival = all.find((other) => other !== plan && toolName(other) === toolName(plan));
  if (rival) return `${rival.file} would have the same name`;
  return usesTokens(settings) && !settings.jwtAudience
    ? 'set JWT_AUDIENCE, or a token for any other service would pass'
    : undefined;
}
