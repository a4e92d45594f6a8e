// Writes that happen at most once for each caller and key.
import { hash, randomUUID } from 'node:crypto';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { GatewayError, toGatewayError } from '../../base/errors.js';
import { Cancellation, RequestStats } from '../../databases/call.js';
import { timedOut } from '../../databases/failures.js';
import { BATCH_NAME } from '../../plan/caller-batch.js';
import { stringifyKeepingDigits } from '../../values/results/long-numbers.js';
import { identityOf, type Handler, type Request } from '../request.js';
import { keyEntries, type KeyQuery, type KeyTable, type KeyValues } from './key-table.js';
import { KeyedWrite, type Reservation } from './keyed-write.js';

const PURGE_MS = 60_000;
/** The claims that differ between two tokens of the same caller. */
const PASSING = new Set(['exp', 'iat', 'nbf', 'jti', 'auth_time', 'nonce', 'uti', 'aio', 'rh']);

const digest = (json = ''): string => hash('sha256', json, 'hex');

function reservationFor(
  { plan, inputs, claims, tenant, context }: Request,
  given: string,
): Reservation {
  // The header's specification puts the key in quotes, and most clients do not.
  const key = given.replace(/^"(.*)"$/, '$1');
  if (!/^[ -~]{1,255}$/.test(key))
    throw new GatewayError(
      'invalid-request',
      'An Idempotency-Key has 1 to 255 ASCII characters. Use a UUID.',
    );
  const caller =
    claims.sub === undefined
      ? Object.entries(claims)
          .filter(([name]) => !PASSING.has(name))
          .sort(([a], [b]) => (a < b ? -1 : 1))
      : [claims.iss, claims.sub];
  // Every batch has the same name, so its parts and links identify it.
  const parts =
    plan.name === BATCH_NAME && plan.unit.steps.map(({ part, query }) => [part, query.name]);
  const links =
    plan.name === BATCH_NAME &&
    plan.batch.steps.flatMap(({ feeds }) =>
      feeds.map(({ label, part, parameter }) => [label, part, parameter]),
    );
  return {
    key: digest(stringifyKeepingDigits([caller, tenant?.name, context, key])),
    request: digest(JSON.stringify([plan.name, parts, links, identityOf(inputs)])),
    run: randomUUID(),
  };
}

export class Idempotency {
  /** Hears of a reply that could not be saved, or keys that could not be purged. */
  onTrouble: (error: GatewayError) => void = () => undefined;
  private readonly saving = new Map<string, Promise<void>>();
  private readonly purgedAt = new Map<string, number>();

  /** `own` runs the gateway's queries on the table, free of the limits on callers' replies. */
  constructor(
    readonly table: KeyTable,
    private readonly lifetimeMs: number,
    private readonly own: Handler,
  ) {}

  wrap(next: Handler): Handler {
    return (request) =>
      request.idempotencyKey === undefined || !request.plan.writes
        ? next(request)
        : this.once(request, request.idempotencyKey, next);
  }

  /** Resolves once the replies are saved. */
  async close(): Promise<void> {
    await Promise.all(this.saving.values());
  }

  private async once(request: Request, key: string, next: Handler): Promise<Buffer> {
    const reservation = reservationFor(request, key);
    const plan = this.table.withReservation(request.plan);
    const entries = [
      ...request.given.entries,
      ...keyEntries({ ...reservation, time: Math.round(Date.now() + this.lifetimeMs) }),
    ];
    const inputs = plan.read({ ...request.given, entries }, request.claims);
    const write = new KeyedWrite(reservation, request.stats, {
      send: (onReply) =>
        next({ ...request, plan, inputs, cancellation: new Cancellation(), onReply }),
      ask: (name, values) => this.ask(request, name, values, request.plan.timeoutMs),
      isTableMissing: () => this.table.isMissing(request.plan, request.tenant),
      saving: () => this.saving.get(reservation.key),
    });
    const reply = await write.run();
    if (!request.stats.isReplayed) this.saveLater(request, reservation, reply);
    return reply;
  }

  /** Saves a reply for repeats, after it has been sent. */
  private saveLater(request: Request, { key, run }: Reservation, reply: Buffer): void {
    const save = async (): Promise<void> => {
      await nextTurn();
      await this.ask(request, 'save', { key, run, reply: reply.toString() });
      const table = `${request.plan.legs[0]?.name} ${request.tenant?.name}`;
      if (
        performance.now() - (this.purgedAt.get(table) ?? -Infinity) <
        Math.min(PURGE_MS, this.lifetimeMs)
      )
        return;
      this.purgedAt.set(table, performance.now());
      await this.ask(request, 'purge', { time: Date.now() });
    };
    const saving = save().catch((error: unknown) => this.onTrouble(toGatewayError(error)));
    this.saving.set(
      key,
      saving.finally(() => this.saving.delete(key)),
    );
  }

  /** `timeoutMs` is a write's own deadline, which holds while its caller waits for this query. */
  private ask(
    { plan: write, claims, tenant, context }: Request,
    name: KeyQuery,
    values: KeyValues,
    timeoutMs?: number,
  ): Promise<Buffer> {
    const plan = this.table.plan(name, write.legs[0]?.name);
    const given = { entries: keyEntries(values) };
    const inputs = plan.read(given, undefined);
    const [cancellation, stats] = [new Cancellation(), new RequestStats()];
    const timer =
      timeoutMs && setTimeout(() => cancellation.cancel(timedOut(timeoutMs)), timeoutMs);
    return this.own({
      plan,
      given,
      inputs,
      claims,
      tenant,
      context,
      cancellation,
      stats,
      primary: true,
    }).finally(() => clearTimeout(timer));
  }
}
