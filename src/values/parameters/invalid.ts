/**
 * A value that fails a check. The message continues a sentence that starts with the parameter's
 * name, and never repeats the value. It is returned, not thrown: a list may hold 10,000 of them.
 */
export class Invalid {
  constructor(readonly message: string) {}
}
