// Opens a database from a connection string and the settings.
import { SettingsError } from '../../base/errors.js';
import type { Settings } from '../../base/settings.js';
import type { Driver, PoolSettings, Target } from '../../databases/contract.js';
import { Database } from '../../databases/database.js';
import { readTarget } from '../../databases/open.js';

/** Reads a connection string, and names its setting in any complaint. With `like`, it must be of that kind. */
export async function targetOf(url: string, setting: string, like?: Target): Promise<Target> {
  try {
    const target = await readTarget(url);
    if (!like || like.dialect === target.dialect) return target;
    throw new SettingsError(`It must be of the same kind as DATABASE_URL, ${like.dialect.name}.`);
  } catch (error) {
    throw error instanceof SettingsError
      ? new SettingsError(`${setting}: ${error.message}`)
      : error;
  }
}

const DEFAULT_POOL_SIZE = 10;
const DEFAULT_TIMEOUT_MS = 30_000;
const LEAST_CONNECT_MS = 3000;

export function poolSettings({ defaults }: Target, settings: Settings): PoolSettings {
  const { poolWaitMs } = settings;
  return {
    poolSize: settings.poolSize ?? defaults.poolSize ?? DEFAULT_POOL_SIZE,
    poolWaitMs,
    connectMs: Math.max(poolWaitMs, LEAST_CONNECT_MS),
    timeoutMs: settings.queryTimeoutMs ?? defaults.queryTimeoutMs ?? DEFAULT_TIMEOUT_MS,
  };
}

export interface Opening {
  /** Lets SQLite start a new file. */
  readonly create?: boolean;
  /** Gives what to use in place of a database's own driver. */
  readonly wrap?: (driver: Driver) => Driver;
}

/** It makes no connection yet. */
export function openDatabase(
  target: Target,
  settings: Settings,
  { create = false, wrap }: Opening = {},
): Database {
  const pool = poolSettings(target, settings);
  const driver = target.open(pool, create);
  return new Database(wrap?.(driver) ?? driver, pool, target.place);
}
