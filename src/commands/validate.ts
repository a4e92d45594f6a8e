import { styleText } from 'node:util';
import { SettingsError } from '../base/errors.js';
import type { ValidationEntry } from '../base/public-types.js';
import { didYouMean } from '../base/suggest.js';
import type { Tenant } from '../engine/fleet/tenants.js';
import type { Gateway } from '../engine/gateway.js';
import { validate } from '../inspect/validate.js';
import { readSettings, withGateway, type Flags } from './context.js';

function paint(color: 'green' | 'red' | 'yellow' | 'dim', text: string): string {
  return process.stdout.isTTY && process.stdout.hasColors() ? styleText(color, text) : text;
}

/** Printed as each query ends, so that a long run shows how far it is. */
function printEntry(
  { name, file, ms, error, warnings }: ValidationEntry,
  done: number,
  total: number,
): void {
  const mark = error
    ? paint('red', 'FAIL')
    : warnings.length > 0
      ? paint('yellow', 'warn')
      : paint('green', 'ok  ');
  const progress = `${String(done).padStart(String(total).length)}/${total}`;
  const indent = ' '.repeat(progress.length + 6);
  console.log(`${paint('dim', progress)} ${mark} ${name} ${paint('dim', `${Math.round(ms)} ms`)}`);
  if (error) console.log(`${indent}${file}${error.line ? `:${error.line}` : ''}: ${error.message}`);
  for (const warning of warnings) console.log(`${indent}${warning}`);
}

function tenantsAskedFor(
  { fleet: { tenants } }: Gateway,
  { tenant, allTenants }: Flags,
): Tenant[] | undefined {
  if (tenant === undefined && !allTenants) return undefined;
  if (!tenants) throw new SettingsError('There are no tenants. Set TENANT_CLAIM and TENANTS_FILE.');
  return (tenant === undefined ? tenants.names : [tenant]).map((name) => {
    const found = tenants.named(name);
    if (found) return found;
    throw new SettingsError(`There is no tenant ${name}.${didYouMean(name, tenants.names)}`);
  });
}

export function validateCommand(flags: Flags): Promise<void> {
  return withGateway(readSettings(flags), flags, async (gateway) => {
    const queries: (ValidationEntry & { readonly tenant?: string })[] = [];
    for (const tenant of tenantsAskedFor(gateway, flags) ?? [undefined]) {
      if (tenant && !flags.json) console.log(`Tenant ${tenant.name}`);
      const own = await validate(gateway, flags.json ? undefined : printEntry, tenant);
      queries.push(...own.queries.map((entry) => ({ ...entry, tenant: tenant?.name })));
    }
    const failed = queries
      .filter(({ ok }) => !ok)
      .map(({ name, tenant }) => (tenant ? `${name} of ${tenant}` : name));
    const report = {
      ok: failed.length === 0,
      passed: queries.length - failed.length,
      failed: failed.length,
      queries,
    };
    const names =
      failed.length > 0
        ? `: ${failed.slice(0, 20).join(', ')}${failed.length > 20 ? ', ...' : ''}`
        : '.';
    console.log(
      flags.json
        ? JSON.stringify(report, null, 2)
        : `\n${report.passed} passed, ${report.failed} failed${names}`,
    );
    if (!report.ok) process.exitCode = 1;
  });
}
