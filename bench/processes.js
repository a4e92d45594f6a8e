// What a server uses, with its child processes. It asks ps, and Linux's /proc.
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';

const TICK_MICROS = 10_000;

function family(pid) {
  return execFileSync('ps', ['-A', '-o', 'pid=,ppid=,rss='], { encoding: 'utf8' })
    .trim()
    .split('\n')
    .map((row) => row.trim().split(/\s+/).map(Number))
    .filter(([own, parent]) => own === pid || parent === pid);
}

/** A child is the same Node, whose 45 MB of code ps would count once more. */
function addedKilobytes([pid, , resident]) {
  try {
    const shared = /^RssFile:\s*(\d+)/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1];
    return resident - shared;
  } catch {
    return resident;
  }
}

/** The server's resident memory, and what its children add to that. */
export function megabytes(pid, withChildren = true) {
  const kilobytes = family(pid).map((each) =>
    each[0] === pid ? each[2] : withChildren ? addedKilobytes(each) : 0,
  );
  return kilobytes.reduce((sum, each) => sum + each / 1024, 0);
}

/** The most memory while `work` runs: the server's own, and with its children. */
export async function peakDuring(pid, work) {
  const mb = { own: 0, all: 0 };
  const sampler = setInterval(() => {
    mb.own = Math.max(mb.own, megabytes(pid, false));
    mb.all = Math.max(mb.all, megabytes(pid));
  }, 250);
  await work().finally(() => clearInterval(sampler));
  return mb;
}

/** User and system time so far, that of children that have ended included. NaN where there is no /proc. */
export function cpuMicros(pid) {
  const ticksOf = ([own]) => {
    const fields = readFileSync(`/proc/${own}/stat`, 'utf8').split(') ')[1].split(' ');
    return fields.slice(11, 15).reduce((sum, field) => sum + Number(field), 0);
  };
  try {
    return family(pid).reduce((sum, each) => sum + ticksOf(each), 0) * TICK_MICROS;
  } catch {
    return NaN;
  }
}
