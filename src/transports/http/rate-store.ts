import type { FastifyRateLimitStore, FastifyRateLimitStoreCtor } from '@fastify/rate-limit';
import { LRUCache } from 'lru-cache';
import type { RedisLink } from '../../engine/redis.js';

const COUNT = `
  local count = redis.call('incr', KEYS[1])
  if count == 1 then redis.call('pexpire', KEYS[1], ARGV[1]) end
  return {count, redis.call('pttl', KEYS[1])}`;

/** The rate limit's counts, in Redis. While that is down, each gateway counts for itself. */
export function rateStore(link: RedisLink, windowMs: number): FastifyRateLimitStoreCtor {
  const local = new LRUCache<string, { count: number }>({ max: 5000, ttl: windowMs });
  const countHere = (key: string): [number, number] => {
    const entry = local.get(key) ?? { count: 0 };
    if (entry.count++ === 0) local.set(key, entry);
    return [entry.count, local.getRemainingTTL(key)];
  };
  return class implements FastifyRateLimitStore {
    incr(key: string, done: (error: null, result: { current: number; ttl: number }) => void): void {
      void link
        .send(
          (client) =>
            client.eval(COUNT, 1, `${link.prefix}:rate:${key}`, windowMs) as Promise<
              [number, number]
            >,
        )
        .catch(() => countHere(key))
        .then(([current, ttl]) => done(null, { current, ttl }));
    }

    child(): this {
      return this;
    }
  };
}
