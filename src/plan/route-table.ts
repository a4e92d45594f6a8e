// Which query answers a method and a path below the API's prefix.
import { OWN_PATHS } from '../base/settings.js';
import type { Route, Warning } from '../catalog/definitions.js';
import { parameterIn, segmentsOf } from '../catalog/routes.js';
import type { Plan } from './plan.js';

export interface Served {
  readonly plan: Plan;
  readonly route: Route;
}

export interface Matched extends Served {
  readonly values: readonly (readonly [parameter: string, text: string])[];
}

/** Two paths of one shape match the same requests. */
export function shapeOf(route: Route): string {
  return route.path.replace(/\{[^}]*\}/g, '{}');
}

function valuesIn(
  segments: readonly string[],
  own: readonly string[],
): Matched['values'] | undefined {
  const fits = (segment: string, at: number): boolean =>
    parameterIn(segment) ? segments[at] !== '' : segment === segments[at]?.normalize('NFC');
  if (own.length !== segments.length || !own.every(fits)) return undefined;
  return own.flatMap((segment, at) => {
    const name = parameterIn(segment);
    return name ? [[name, segments[at] as string] as const] : [];
  });
}

export class RouteTable {
  /** In the order of matching: `/orders/new` comes before `/orders/{id}`. */
  readonly served: readonly (Served & { readonly segments: readonly string[] })[];
  /** For each plan, its routes that are not served. */
  readonly warnings = new Map<Plan, Warning[]>();

  constructor(
    plans: readonly Plan[],
    readonly prefix: string,
  ) {
    const claims = new Map<string, Served[]>();
    for (const plan of plans) {
      for (const route of plan.routes) {
        const key = `${route.method} ${shapeOf(route)}`;
        claims.set(key, [...(claims.get(key) ?? []), { plan, route }]);
      }
    }
    const rank = ({ route }: Served): string =>
      segmentsOf(route)
        .map((segment) => Number(Boolean(parameterIn(segment))))
        .join('');
    this.served = [...claims.values()]
      .flatMap((rivals) => rivals.filter((own) => this.isServable(own, rivals)))
      .sort((a, b) => rank(a).localeCompare(rank(b)))
      .map((each) => ({ ...each, segments: segmentsOf(each.route) }));
  }

  of(plan: Plan): Route[] {
    return plan.routes.filter((route) => this.served.some((each) => each.route === route));
  }

  /** The routes of all methods that fit a path, the best first. */
  match(segments: readonly string[]): Matched[] {
    return this.served.flatMap(({ plan, route, segments: own }) => {
      const values = valuesIn(segments, own);
      return values ? [{ plan, route, values }] : [];
    });
  }

  /** If two routes clash, neither is served, so that a caller never reaches the wrong query. */
  private isServable(own: Served, rivals: readonly Served[]): boolean {
    const { plan, route } = own;
    const others = rivals
      .filter((other) => other !== own)
      .map((other) => `${other.plan.file}:${other.route.line}`);
    const fault =
      others.length > 0
        ? `clashes with that of ${others.join(' and ')}, so neither is served`
        : OWN_PATHS.test(this.prefix + route.path) &&
          "is among the gateway's own, so it is not served";
    if (!fault) return true;
    const message = `The route ${route.method} ${route.path} ${fault}.`;
    this.warnings.set(plan, [
      ...(this.warnings.get(plan) ?? []),
      { file: plan.file, line: route.line, message, kind: 'not-served' },
    ]);
    return false;
  }
}
