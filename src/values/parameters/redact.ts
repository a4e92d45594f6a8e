import type { Value } from '../../sql/types.js';

/** Limits the message's length times the number of values. More would hold up other requests. */
const MAX_WORK = 50_000_000;

/** Databases quote values in their messages, and a log must not hold what callers sent. */
export function redact(message: string, values: readonly Value[]): string {
  const scalars = new Set(
    (values as readonly unknown[]).flat(Infinity).filter((value) => typeof value === 'string'),
  );
  if (message.length * scalars.size > MAX_WORK) return `A message of ${message.length} characters.`;
  const present = [...scalars].filter((value) => value !== '' && message.includes(value));
  let redacted = message;
  for (const value of present.sort((a, b) => b.length - a.length)) {
    // A short value such as 1 may also be a piece of some name.
    const escaped =
      value.length < 4 &&
      value.replace(/[^\p{L}\p{N}]/gu, (char) => `\\u{${char.codePointAt(0)?.toString(16)}}`);
    redacted = redacted.replaceAll(
      escaped ? new RegExp(`(?<![\\w])${escaped}(?![\\w])`, 'gu') : value,
      '***',
    );
  }
  return redacted;
}
