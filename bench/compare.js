import { deepStrictEqual } from 'node:assert';

import { startDelay, startersFor } from './contenders.js';
import { call, inRounds, ratio, summary, using } from './measure.js';
import { WORKLOADS } from './workloads.js';

/** Drivers differ in how they spell a decimal and a time, but not in the value. */
function canonical(reply) {
  return JSON.parse(JSON.stringify(reply), (key, value) => {
    if (key === 'freight' || key === 'price') return Number(value);
    return typeof value === 'string'
      ? value.replace(/^(\d{4}-\d\d-\d\dT[\d:]{8})(\.000)?Z$/, '$1')
      : value;
  });
}

async function race(name, all, { rounds, seconds }, warmUp) {
  const workload = WORKLOADS[name];
  const contenders = all.filter(({ runs }) => runs(workload));
  const runners = contenders.map((contender) => [contender, contender.requests(name, workload)]);
  let expected;
  for (const [contender, requests] of runners) {
    const replies = [];
    for (const request of requests) replies.push(await (await call(contender.url, request)).json());
    const data = canonical(contender.combine(workload, replies));
    deepStrictEqual(
      data,
      (expected ??= data),
      `${contender.name} returns other data than the gateway for ${name}.`,
    );
  }
  await inRounds(runners, { rounds: 1, seconds: warmUp });
  const busy = await inRounds(runners, { rounds, seconds });
  const alone =
    workload.delayMs && (await inRounds(runners, { rounds, seconds: seconds / 4, connections: 1 }));
  return contenders.map((contender, at) => {
    // A service that checks tokens and logs is compared with the gateway that does.
    const own = contenders.findIndex(
      ({ isGuarded }) => isGuarded === (contender.isGuarded && !contender.isGateway),
    );
    const of = (results, key) => summary(results[at].map((round) => round[key]));
    return {
      workload: name,
      contender: contender.name,
      perSecond: of(busy, 'perSecond'),
      cpuMicros: of(busy, 'cpuMicros'),
      ratio: contender.isGateway ? ratio(busy[at], busy[own]) : ratio(busy[own], busy[at]),
      ...(alone && {
        latencyMs: of(alone, 'latencyMs'),
        latencyRatio: ratio(alone[at], alone[own], 'latencyMs'),
      }),
    };
  });
}

/** Calls `onRows` as each workload ends. The same processes run all workloads that are equally far away. */
export async function compare(database, names, options, onRows) {
  for (const delayMs of new Set(names.map((name) => WORKLOADS[name].delayMs))) {
    if (delayMs && database.kind === 'sqlite') continue;
    await using(delayMs ? [() => startDelay(database, delayMs)] : [], ([proxy]) =>
      using(
        startersFor(proxy?.database ?? database, !delayMs && database.kind !== 'mssql'),
        async (contenders) => {
          for (const [at, name] of names
            .filter((each) => WORKLOADS[each].delayMs === delayMs)
            .entries()) {
            onRows(
              await race(name, contenders, options, at === 0 ? options.warmUp : options.seconds),
            );
          }
        },
      ),
    );
  }
}
