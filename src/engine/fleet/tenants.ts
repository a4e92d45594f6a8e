import { createHash } from 'node:crypto';
import { unwatchFile, watchFile } from 'node:fs';
import { GatewayError } from '../../base/errors.js';
import type { Settings } from '../../base/settings.js';
import type { PoolSettings, Target } from '../../databases/contract.js';
import { Database } from '../../databases/database.js';
import { exactClaim, idText, type Claims } from '../../values/claims.js';
import { SharedConnections } from './shared-connections.js';
import { poolSettings } from './targets.js';
import { readTenants, type TenantEntry } from './tenants-file.js';

const DEFAULT_CONNECTIONS = 50;
/**
 * The file is polled, since that also notices a symbolic link that is replaced, as in Kubernetes.
 */
const POLL_MS = 500;

export interface Tenant {
  readonly name: string;
  /** It changes when the tenant's connection string does, so that cached replies are not reused. */
  readonly identity: string;
  readonly database: Database;
}

/** A database for each value of one claim. */
export class Tenants {
  readonly connections: SharedConnections;
  /** Called after each reload of the file, with the error if that failed. */
  onReload: (error?: unknown) => void = () => undefined;
  private known = new Map<string, Tenant & TenantEntry>();
  private readonly pool: PoolSettings;
  private reading = Promise.resolve();
  private readonly changed = (): void => {
    this.reading = this.reading
      .then(() => this.read())
      .then(
        () => this.onReload(),
        (error: unknown) => this.onReload(error),
      );
  };

  private constructor(
    private readonly path: string,
    private readonly claim: string,
    private readonly main: { readonly target: Target; readonly database: Database },
    settings: Settings,
  ) {
    const pool = poolSettings(main.target, settings);
    const size =
      settings.tenantConnections ?? main.target.defaults.tenantConnections ?? DEFAULT_CONNECTIONS;
    // One tenant may use only a share of the connections, so that a slow one cannot take them all.
    const share = Math.max(size > 2 ? 2 : 1, Math.floor(size / 4));
    this.pool = { ...pool, poolSize: Math.min(pool.poolSize, share) };
    this.connections = new SharedConnections(size, this.pool, settings.tenantIdleMs);
  }

  /** `undefined` if the settings ask for none. */
  static async open(main: Tenants['main'], settings: Settings): Promise<Tenants | undefined> {
    const { tenantsFile, tenantClaim } = settings;
    if (tenantsFile === undefined || tenantClaim === undefined) return undefined;
    const tenants = new Tenants(tenantsFile, tenantClaim, main, settings);
    watchFile(tenantsFile, { interval: POLL_MS, persistent: false }, tenants.changed);
    await tenants.read().catch(async (error: unknown) => {
      await tenants.close();
      throw error;
    });
    return tenants;
  }

  get names(): string[] {
    return [...this.known.keys()];
  }

  named(name: string): Tenant | undefined {
    return this.known.get(name);
  }

  /** The claim is only looked up in the file. It never becomes part of a connection string. */
  of(claims: Claims): Tenant {
    const name = idText(exactClaim(claims, this.claim));
    const tenant = name === undefined ? undefined : this.known.get(name);
    if (tenant) return tenant;
    throw new GatewayError('forbidden', `The token's ${this.claim} claim names no tenant.`);
  }

  close(): Promise<void> {
    unwatchFile(this.path, this.changed);
    return this.connections.close();
  }

  private async read(): Promise<void> {
    const entries = await readTenants(this.path, this.main.target);
    const earlier = this.known;
    this.known = new Map(
      [...entries].map(([name, entry]) => {
        const same = earlier.get(name);
        return [name, same?.url === entry.url ? same : this.tenantFor(name, entry)];
      }),
    );
    for (const [name, tenant] of earlier)
      if (this.known.get(name) !== tenant) await tenant.database.close();
  }

  private tenantFor(name: string, entry: TenantEntry): Tenant & TenantEntry {
    const driver = this.connections.driverFor(entry.target, this.main.database.driver);
    const identity = createHash('sha256').update(`${name}\0${entry.url}`).digest('base64url');
    return {
      ...entry,
      name,
      identity,
      database: new Database(driver, this.pool, entry.target.place, this.main.database),
    };
  }
}
