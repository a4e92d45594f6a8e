import { SettingsError } from '../base/errors.js';
import type { Target } from './contract.js';

/** Reads a connection string. Each driver is loaded only when it is needed. */
export async function readTarget(connectionString: string): Promise<Target> {
  const text = connectionString.trim();
  const scheme = /^([a-z][a-z\d+]*):/i.exec(text)?.[1]?.toLowerCase();
  if (scheme === 'sqlite') return (await import('./sqlite/driver.js')).sqliteTarget(text);
  if (scheme === 'postgres' || scheme === 'postgresql') {
    return (await import('./postgres/driver.js')).postgresTarget(text);
  }
  if (scheme === 'mssql' || scheme === 'sqlserver' || (!scheme && text.includes('='))) {
    return (await import('./mssql/driver.js')).mssqlTarget(text);
  }
  // The text is not repeated: it may hold a password.
  throw new SettingsError(
    'The connection string must start with mssql://, postgres:// or sqlite:, or be in the form of ADO.NET.',
  );
}
