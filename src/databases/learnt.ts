// Some SQL can be written only once the database has said what a query's columns are. Plans and
// programs are shared by all tenants and never change, so the answers are kept here instead.
//
// There is one rule for forgetting. When a run finds that anything learnt about its plan may be
// out of date, it calls `forget`, which drops all that this database has taught about that plan.
// Whoever uses a fact must therefore check it in the same trip, and in a write before the commit.

/** One kind of fact, whose value is a `T`. The code that learns it declares it as a constant. */
export class Topic<T> {
  /** Never set. It ties the topic to its type. */
  declare readonly type?: T;
}

/** What one database has taught about one plan. */
export class Learnt {
  private facts = new WeakMap<object, Map<Topic<unknown>, unknown>>();

  /** `about` narrows a fact to one of the plan's programs. */
  get<T>(topic: Topic<T>, about: object = this): T | undefined {
    return this.facts.get(about)?.get(topic) as T | undefined;
  }

  set<T>(topic: Topic<T>, value: T, about: object = this): void {
    this.facts.set(
      about,
      (this.facts.get(about) ?? new Map<Topic<unknown>, unknown>()).set(topic, value),
    );
  }

  forget(): void {
    this.facts = new WeakMap();
  }
}
