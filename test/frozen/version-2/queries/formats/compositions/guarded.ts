import { GatewayError } from 'query-gateway';

interface Context {
  params: { greeting: string };
  claims: { sub: string };
}

export default async ({ _me }: { _me: { FirstName: string } }, { params, claims }: Context) => {
  if (params.greeting === 'Bye') throw new GatewayError('conflict', 'It is too early to leave.');
  return { text: `${params.greeting}, ${_me.FirstName}`, sub: claims.sub, big: 2n ** 63n };
};
