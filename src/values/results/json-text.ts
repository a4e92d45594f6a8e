// JSON text for single values, the same on every database.

export function textCell(text: string): string {
  return JSON.stringify(text);
}

export function binaryCell(bytes: Buffer): string {
  return `"${bytes.toString('base64')}"`;
}

export function floatCell(value: number): string {
  return Number.isFinite(value) ? String(value) : `"${value}"`;
}

/** The fewest digits that read back as the same 4-byte float: 0.1, not 0.10000000149. */
export function realCell(value: number): string {
  for (let digits = 1; digits < 10 && Number.isFinite(value); digits++) {
    const short = Number(value.toPrecision(digits));
    if (Math.fround(short) === value) return String(short);
  }
  return floatCell(value);
}

/** Drops the zeros that only fill up a scale: 20.500 is 20.5, and 20.000 is 20. */
export function trimFraction(digits: string): string {
  let end = digits.length;
  if (digits.charCodeAt(end - 1) !== 48 || !digits.includes('.')) return digits;
  while (digits.charCodeAt(end - 1) === 48) end--;
  return digits.slice(0, digits.charCodeAt(end - 1) === 46 ? end - 1 : end);
}
