/** A result that its view cannot show. The message continues a sentence about the part. */
export class Misfit extends Error {
  /** The step at fault, set by the innermost view that the error passes through. */
  step?: number;

  constructor(
    message: string,
    readonly code: 'unexpected-result' | 'not-found' = 'unexpected-result',
  ) {
    super(message);
  }
}

/** Blames a step for a misfit that no deeper step has been blamed for. */
export function blaming<T>(step: number, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (error instanceof Misfit) error.step ??= step;
    throw error;
  }
}
