import { execFileSync } from 'node:child_process';
import autocannon from 'autocannon';

export const CONNECTIONS = 32;

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/** The median of some rounds, and their range as a share of it. */
export function summary(rounds) {
  // A round too short for one slow reply has no figure.
  const values = rounds.filter(Number.isFinite);
  return {
    median: median(values),
    spread: (Math.max(...values) - Math.min(...values)) / median(values),
  };
}

/** Repeats `requests` in turn on each connection. All of them together are one page. Any error ends the run. */
export async function load(url, requests, { connections = CONNECTIONS, seconds }) {
  const times = [];
  const end = performance.now() + seconds * 1000;
  const setupClient = (client) => {
    let [calls, ms] = [0, 0];
    client.on('response', (_status, _bytes, time) => {
      // Past the end, each connection stops after its reply. Hanging up would have the gateway cancel queries.
      if (performance.now() > end) return void (client.responseMax = client.reqsMade);
      ms += time;
      if (++calls % requests.length > 0) return;
      times.push(ms);
      ms = 0;
    });
  };
  const result = await autocannon({
    url,
    requests: structuredClone(requests),
    connections,
    amount: connections * 1e7,
    sampleInt: 100,
    timeout: 60,
    setupClient,
  });
  if (result.errors + result.non2xx > 0)
    throw new Error(`${result.errors + result.non2xx} requests to ${requests[0].path} failed.`);
  return { perSecond: times.length / seconds, latencyMs: median(times) };
}

export async function call(url, { path, ...init }) {
  const response = await fetch(url + path, init);
  if (!response.ok) throw new Error(`${path} answered ${await response.text()}`);
  return response;
}

/** The median milliseconds of each task, after a warm-up. They take turns, so noise hits them alike. */
export async function inTurns(tasks, turns = 200) {
  const times = tasks.map(() => []);
  for (let turn = 0; turn < 2 * turns; turn++) {
    for (const [at, task] of tasks.entries()) {
      const began = performance.now();
      await task();
      if (turn >= turns) times[at].push(performance.now() - began);
    }
  }
  return times.map(median);
}

/** Resident memory of a process and its children. Pages that they share count once for each. */
export function megabytes(pid, withChildren = true) {
  const rows = execFileSync('ps', ['-A', '-o', 'pid=,ppid=,rss='], { encoding: 'utf8' })
    .trim()
    .split('\n');
  const own = rows
    .map((row) => row.trim().split(/\s+/).map(Number))
    .filter((ids) => ids[0] === pid || (withChildren && ids[1] === pid));
  return own.reduce((sum, [, , kilobytes]) => sum + kilobytes / 1024, 0);
}

/** Runs `work` with servers that are stopped afterwards, whatever happens. */
export async function using(starters, work) {
  const started = [];
  try {
    for (const start of starters) started.push(await start());
    return await work(started);
  } finally {
    for (const server of started.reverse()) await server.stop();
  }
}
