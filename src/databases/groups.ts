// Waking the database costs more than a small read does. So reads that arrive together, and have been
// quick so far, share one connection and one trip. Each is still a transaction to itself.
import { performance } from 'node:perf_hooks';
import { toGatewayError } from '../base/errors.js';
import { Cancellation, type Attempt, type Call } from './call.js';
import type { Driver, Ending, Program, Read } from './contract.js';
import { databaseError } from './failures.js';

/** How long the reads of one group may be expected to take together, not counting the network. */
const BUDGET_MS = 5;
const MAX_SIZE = 16;
/**
 * A busy gateway reads its answers late, which makes quick reads look slow just when groups help
 * most. So a trip counts for as long as the gateway was idle, but for this share of it at least.
 */
const LEAST_SHARE = 0.1;
/** A group that has taken this much longer is stopped, so that a slow read holds up no other. */
const STALL_MS = 100;
/** A call with a shorter deadline joins no group, since it could not afford such a stall. */
const LEAST_TIMEOUT_MS = 1000;
/**
 * How long the programs of a stopped group run alone. It starts short, since the stall may have
 * been the machine's, and grows each time.
 */
const APART_MS = { least: 1000, most: 30_000 };

/** Ends the attempt of a read that its group has not answered. It is to be run again, alone. */
export const UNANSWERED = databaseError('unavailable', 'Its group was broken up.');

/** How long the event loop has had nothing to do so far. */
export const idleSoFar = (): number => performance.nodeTiming.idleTime;

interface Member extends Read {
  readonly resolve: () => void;
  readonly reject: (error: unknown) => void;
}

/** What is known of how long a program takes. */
interface Pace {
  ms: number;
  apartMs: number;
  apartUntil: number;
}

export class Group {
  readonly members: Member[] = [];
  /** How many have been given a place in it. */
  size = 0;
  expectedMs = 0;

  constructor(readonly connection: Promise<unknown>) {}

  /** Must be called as soon as `connection` resolves. The group releases the connection. */
  run(program: Program, attempt: Attempt): Promise<void> {
    return new Promise((resolve, reject) =>
      this.members.push({ program, attempt, resolve, reject }),
    );
  }
}

export class Groups {
  private readonly paces = new WeakMap<Program, Pace>();
  /** The quickest trip so far, which is taken as the network's round-trip time. */
  private floorMs = Infinity;
  private open?: Group;

  constructor(
    private readonly driver: Driver,
    private readonly acquire = () => driver.acquire(false),
  ) {}

  /** The group that a call should join; undefined if it should run alone. */
  for(program: Program, { sink, trial, timeoutMs }: Call): Group | undefined {
    const pace =
      sink || trial || timeoutMs < LEAST_TIMEOUT_MS ? undefined : this.paces.get(program);
    if (!pace || pace.ms > BUDGET_MS / 2) return undefined;
    if (pace.apartUntil > 0 && pace.apartUntil > performance.now()) return undefined;
    if (!this.open || this.open.size === MAX_SIZE || this.open.expectedMs + pace.ms > BUDGET_MS)
      this.open = this.start();
    this.open.size++;
    this.open.expectedMs += pace.ms;
    return this.open;
  }

  /** Notes the time of a trip in which this program was one of `count` reads. */
  note(program: Program, tripMs: number, idleMs: number, count = 1): void {
    if (!program.mayShareTrip) return;
    this.floorMs = Math.min(this.floorMs, tripMs);
    const ms = Math.max(idleMs - this.floorMs, (tripMs - this.floorMs) * LEAST_SHARE) / count;
    const pace = this.paces.get(program);
    // The first run also prepares its statements, so its time is ignored.
    if (!pace) this.paces.set(program, { ms: BUDGET_MS, apartMs: 0, apartUntil: 0 });
    else pace.ms += (ms - pace.ms) / 4;
  }

  /** Notes that a group with this program in it was stopped. */
  keepApart(program: Program, now: number): void {
    const pace = this.paces.get(program);
    if (!pace || pace.apartUntil > now) return;
    const isRepeat = now - pace.apartUntil < APART_MS.most;
    pace.ms = BUDGET_MS;
    pace.apartMs = Math.max(
      APART_MS.least,
      Math.min(isRepeat ? 4 * pace.apartMs : 0, APART_MS.most),
    );
    pace.apartUntil = now + pace.apartMs;
  }

  private start(): Group {
    const group = new Group(this.acquire());
    const close = (): void => {
      if (this.open === group) this.open = undefined;
    };
    // The group stays open until this turn of the event loop ends, so that more reads can join.
    group.connection.then(
      (connection) => setImmediate(() => (close(), void this.send(connection, group.members))),
      close,
    );
    return group;
  }

  private async send(connection: unknown, all: readonly Member[]): Promise<void> {
    const members = all.filter(({ attempt }) => !attempt.call.cancellation.reason);
    const [began, idleBefore] = [performance.now(), idleSoFar()];
    const endings = await this.trip(connection, members).catch(() => []);
    const [tripMs, idleMs] = [performance.now() - began, idleSoFar() - idleBefore];
    this.driver.release(connection);
    for (const [at, { program, resolve }] of members.entries()) {
      if (endings[at] !== true) continue;
      this.note(program, tripMs, idleMs, members.length);
      resolve();
    }
    for (const member of all) {
      const ending = endings[members.indexOf(member)];
      if (ending !== true) member.reject(ending ?? UNANSWERED);
    }
  }

  private async trip(connection: unknown, members: readonly Member[]): Promise<readonly Ending[]> {
    const { driver } = this;
    const [first] = members;
    if (!first) return [];
    if (members.length === 1) {
      const ending = driver.run(connection, first.program, first.attempt);
      return [await ending.then(() => true as const, toGatewayError)];
    }
    const stop = new Cancellation();
    let isOver = false;
    const stall = (): void => {
      if (isOver) return;
      for (const { program } of members) this.keepApart(program, performance.now());
      stop.cancel(UNANSWERED);
    };
    // `setImmediate` lets a waiting answer be read first, in case it was the gateway that was slow.
    const timer = setTimeout(() => setImmediate(stall), Math.ceil(this.floorMs) + STALL_MS);
    try {
      return (await driver.runTogether?.(connection, members, stop)) ?? [];
    } finally {
      isOver = true;
      clearTimeout(timer);
    }
  }
}
