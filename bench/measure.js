import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { cpuMicros } from './processes.js';

const CONNECTIONS = 32;
const SCRIPT = fileURLToPath(new URL('./load.lua', import.meta.url));
/** For the last replies of a round. */
const GRACE_SECONDS = 60;

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

export function summary(values) {
  return { median: median(values), least: Math.min(...values), most: Math.max(...values) };
}

/** Rounds are compared with their neighbours in time, so a machine that slows down hits both alike. */
export function ratio(rounds, others, key = 'perSecond') {
  return summary(rounds.map((round, at) => round[key] / others[at][key]));
}

function asSent(url, { method = 'GET', path, headers = {}, body }) {
  const length = body === undefined ? {} : { 'content-length': Buffer.byteLength(body) };
  const lines = Object.entries({ host: new URL(url).host, ...headers, ...length });
  return `${method} ${path} HTTP/1.1\r\n${lines.map((line) => `${line.join(': ')}\r\n`).join('')}\r\n${body ?? ''}`;
}

/** Has wrk repeat `requests`. All of them together are one page. Any error ends the run. */
export async function load({ url, pid }, requests, { connections = CONNECTIONS, seconds }) {
  const limit = `${Math.ceil(seconds) + GRACE_SECONDS}s`;
  const flags = ['-t1', `-c${connections}`, '-d', limit, '--timeout', limit, '-s', SCRIPT];
  const args = [seconds, connections, ...requests.map((request) => asSent(url, request))];
  const before = cpuMicros(pid);
  const { stdout } = await promisify(execFile)('wrk', [...flags, url, '--', ...args]);
  const used = cpuMicros(pid) - before;
  const read = (name) => Number(new RegExp(`^${name} (.+)`, 'm').exec(stdout)?.[1]);
  if (read('failures') !== 0 || !read('seconds'))
    throw new Error(`Requests to ${requests[0].path} failed:\n${stdout}`);
  const pages = read('replies') / requests.length;
  return {
    pages,
    perSecond: pages / read('seconds'),
    latencyMs: (read('micros') / 1000) * requests.length,
    cpuMicros: used / pages,
  };
}

/** The rounds of each `[server, requests]`. Each round starts with another, so that none always follows the same one. */
export async function inRounds(runners, { rounds, ...options }) {
  const results = runners.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const turn of runners.keys()) {
      const at = (round + turn) % runners.length;
      results[at].push(await load(...runners[at], options));
    }
  }
  return results;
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
