/** The words of a name: `OrderID`, `order_id` and `Order Id` all give `order`, `id`. */
export function wordsOf(name: string, word = /[\p{L}\p{N}]+/gu): string[] {
  const spaced = name
    .replace(/(\p{Ll}|\d)(\p{Lu})/gu, '$1 $2')
    .replace(/(\p{Lu})(\p{Lu}\p{Ll})/gu, '$1 $2');
  return spaced.toLowerCase().match(word) ?? [];
}

/** `OrderID` is `orderId`. A name with no letter or digit stays as it is. */
export function camelCase(name: string): string {
  const [first = name, ...rest] = wordsOf(name, /[\p{L}\p{M}\p{N}]+/gu);
  return first + rest.map((word) => word.replace(/^./u, (char) => char.toUpperCase())).join('');
}

export function pascalCase(name: string): string {
  return wordsOf(name)
    .map((word) => word.charAt(0).toUpperCase() + word.slice(1))
    .join('');
}

/** Gives out names, and numbers one that was given out before in any letter case. */
export function uniqueNames(reserved: readonly string[] = []): (wanted: string) => string {
  const taken = new Set(reserved.map((name) => name.toLowerCase()));
  return (wanted) => {
    let name = wanted;
    for (let number = 2; taken.has(name.toLowerCase()); number++) name = `${wanted}${number}`;
    taken.add(name.toLowerCase());
    return name;
  };
}
