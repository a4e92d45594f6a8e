import { SettingsError } from '../../base/errors.js';
import { databaseNamed, namedVariable, type Settings } from '../../base/settings.js';
import type { Dialects } from '../../catalog/catalog.js';
import type { Target } from '../../databases/contract.js';
import type { Database } from '../../databases/database.js';
import { readTarget } from '../../databases/open.js';
import { Replica } from './replica.js';
import { openDatabase, targetOf, type Opening } from './targets.js';
import { Tenants, type Tenant } from './tenants.js';

/** All the databases of a gateway: the main one, its replica, the named ones and the tenants'. */
export class Fleet {
  /** The named databases that are in use. Each is opened when it is first asked for. */
  readonly named = new Map<string, Database>();

  private constructor(
    readonly main: Database,
    readonly replica: Replica | undefined,
    readonly tenants: Tenants | undefined,
    /** A `DATABASE_URL_x` may belong to another program, so a bad one throws only when it is used. */
    private readonly targets: ReadonlyMap<string, Target | Error>,
    private readonly settings: Settings,
    private readonly opening: Opening,
  ) {}

  /** Makes no connection yet. */
  static async open(settings: Settings, opening: Opening): Promise<Fleet> {
    const target = await readTarget(settings.database);
    const { databaseReadUrl } = settings;
    const readTo =
      databaseReadUrl && (await targetOf(databaseReadUrl, 'DATABASE_READ_URL', target));
    const targets = new Map<string, Target | Error>();
    for (const [name, url] of Object.entries(settings.databases)) {
      targets.set(
        name.toLowerCase(),
        await targetOf(url, namedVariable(name)).catch((error: Error) => error),
      );
    }
    const database = openDatabase(target, settings, opening);
    const tenants = await Tenants.open({ target, database }, settings).catch(
      async (error: unknown) => {
        await database.close();
        throw error;
      },
    );
    const replica = readTo ? new Replica(openDatabase(readTo, settings)) : undefined;
    return new Fleet(database, replica, tenants, targets, settings, opening);
  }

  get dialects(): Dialects {
    return {
      main: this.main.dialect,
      names: [...this.targets.keys()],
      named: (name) => this.target(name).dialect,
    };
  }

  /** What is wrong with the named databases that nothing uses. */
  get warnings(): string[] {
    return [...this.targets.values()].flatMap((each) =>
      each instanceof Error ? [each.message] : [],
    );
  }

  /** How many connections requests hold. */
  get inUse(): number {
    const pools = this.fixed.map(({ pool }) => pool.inUse);
    return pools.reduce((sum, count) => sum + count, this.tenants?.connections.gate.inUse ?? 0);
  }

  /** Where writes go. A tenant's database takes the place of the main one, and the named ones are shared. */
  primary(name?: string, tenant?: Tenant): Database {
    if (name === undefined) return tenant?.database ?? this.main;
    return (
      this.named.get(name) ?? this.openNamed(databaseNamed(name, [...this.targets.keys()]) ?? name)
    );
  }

  async close(): Promise<void> {
    await Promise.all([...this.fixed.map((database) => database.close()), this.tenants?.close()]);
  }

  private get fixed(): Database[] {
    return [this.main, ...this.named.values(), ...(this.replica ? [this.replica.database] : [])];
  }

  private openNamed(name: string): Database {
    const database =
      this.named.get(name) ?? openDatabase(this.target(name), this.settings, this.opening);
    this.named.set(name, database);
    return database;
  }

  private target(name: string): Target {
    const target =
      this.targets.get(name) ??
      new SettingsError(`There is no database ${name}. Set ${namedVariable(name)}.`);
    if (target instanceof Error) throw target;
    return target;
  }
}
