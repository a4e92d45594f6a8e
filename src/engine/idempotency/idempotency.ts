// Writes that happen at most once for each caller and key.
import { hash, randomUUID } from 'node:crypto';
import { setImmediate as nextTurn, setTimeout as delay } from 'node:timers/promises';
import { GatewayError, toGatewayError } from '../../base/errors.js';
import { Cancellation, RequestStats } from '../../databases/call.js';
import { BATCH_NAME } from '../../plan/caller-batch.js';
import { identityOf, type Handler, type Request } from '../request.js';
import { KEY_PART, keyEntries, type KeyQuery, type KeyTable, type KeyValues } from './key-table.js';

/** The delays before a write whose connection was lost is sent again. Its key makes that safe. */
const RETRY_MS = [20, 100, 400];
/**
 * The delays before a repeated request looks for the reply again. A gateway saves a reply just
 * after sending it, so it may be on its way.
 */
const SAVE_WAIT_MS = [20, 60, 150];
const CREATE_IT =
  'Each database that takes writes needs the table that "query-gateway idempotency-table" prints.';
const PURGE_MS = 60_000;
/** The claims that differ between two tokens of the same caller. */
const PASSING = new Set(['exp', 'iat', 'nbf', 'jti', 'auth_time', 'nonce', 'uti', 'aio', 'rh']);

interface Stored {
  readonly request: string;
  readonly run: string;
  readonly expiresAt: number;
  readonly reply: string | null;
}

interface Reservation {
  readonly key: string;
  readonly request: string;
  /** A random id, which tells this request's commit from that of another with the same key. */
  readonly run: string;
}

const digest = (value: unknown): string => hash('sha256', JSON.stringify(value), 'hex');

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
    key: digest([caller, tenant?.name, context, key]),
    request: digest([plan.name, parts, links, identityOf(inputs)]),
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
    let built: Buffer | undefined;
    let isDoubtful = false;
    for (let tries = 0; ; tries++) {
      let error: GatewayError;
      try {
        // A try that gets this far has reserved the key, so no earlier try has committed.
        const onReply = (reply: Buffer): void => void (built = reply);
        const reply = await next({
          ...request,
          plan,
          inputs,
          cancellation: new Cancellation(),
          onReply,
        });
        return this.saved(request, reservation, reply);
      } catch (thrown) {
        error = toGatewayError(thrown);
      }
      const isTaken = error.part === KEY_PART && error.code === 'conflict';
      if (error.part === KEY_PART) {
        error.part = undefined;
        if (error.code === 'query-failed') error.diagnosis.message += `. ${CREATE_IT}`;
      }
      if (error.outcome === 'committed') throw error;
      isDoubtful = error.outcome === 'unknown' || (isDoubtful && (isTaken || error.status >= 500));
      const mayRetry = tries < RETRY_MS.length;
      if (error.code === 'database-unavailable' && isDoubtful && mayRetry) {
        await delay(RETRY_MS[tries]);
        continue;
      }
      if (!isTaken && !isDoubtful) throw error;

      const stored = await this.find(request, reservation).catch(() => undefined);
      if (stored?.run === reservation.run) {
        if (built) return this.saved(request, reservation, built);
        throw alreadyApplied();
      }
      if (stored && stored.expiresAt > Date.now()) return this.repeat(request, reservation, stored);
      if (!isTaken || !mayRetry) {
        const failure = isTaken
          ? new GatewayError('database-busy', 'The key is taken, and cannot be read. Try again.')
          : error;
        failure.outcome = 'unknown';
        throw failure;
      }
      if (stored)
        await this.ask(request, 'free', { key: reservation.key, time: Date.now() }).catch(
          () => undefined,
        );
    }
  }

  private async repeat(
    request: Request,
    reservation: Reservation,
    stored: Stored,
  ): Promise<Buffer> {
    if (stored.request !== reservation.request) {
      throw new GatewayError(
        'key-reused',
        'This Idempotency-Key was used with another query or other parameters.',
        { outcome: 'rolled-back' },
      );
    }
    let { reply } = stored;
    for (const waitMs of SAVE_WAIT_MS) {
      if (reply !== null) break;
      await (this.saving.get(reservation.key) ?? delay(waitMs));
      reply = (await this.find(request, reservation).catch(() => undefined))?.reply ?? null;
    }
    if (reply === null) throw alreadyApplied();
    request.stats.isReplayed = true;
    return Buffer.from(reply);
  }

  /** Returns the reply at once, and saves it for repeats after it has been sent. */
  private saved(request: Request, { key, run }: Reservation, reply: Buffer): Buffer {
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
    return reply;
  }

  private async find(request: Request, { key }: Reservation): Promise<Stored | undefined> {
    const row = JSON.parse(String(await this.ask(request, 'find', { key }))) as object | null;
    // The columns are read by position, since databases differ in the letter case of their names.
    const [hashed, run, expiresAt, reply] = Object.values(row ?? {}) as [
      string,
      string,
      number,
      string | null,
    ];
    return row ? { request: hashed, run, expiresAt, reply } : undefined;
  }

  private ask(
    { plan: write, claims, tenant, context }: Request,
    name: KeyQuery,
    values: KeyValues,
  ): Promise<Buffer> {
    const plan = this.table.plan(name, write.legs[0]?.name);
    const given = { entries: keyEntries(values) };
    const inputs = plan.read(given, undefined);
    const [cancellation, stats] = [new Cancellation(), new RequestStats()];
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
    });
  }
}

function alreadyApplied(): GatewayError {
  return new GatewayError(
    'already-applied',
    'The write with this key was stored, but its reply was not.',
    { outcome: 'committed' },
  );
}
