import type { config as Config } from 'mssql';
import { refuse, type Pairs } from './connection-string.js';

type Authentication = NonNullable<Config['authentication']>;

/** The public application id under which Microsoft's own SQL clients sign a user in. */
const SQL_CLIENT_ID = '2fd908ad-0664-4344-b9be-cd3e8b574c38';

export function readLogin(pairs: Pairs): Authentication {
  const [userName, password, domain] = [
    pairs.get('user'),
    pairs.get('password'),
    pairs.get('domain'),
  ];
  const integrated = pairs.get('integrated security')?.toLowerCase() ?? 'false';
  if (!/^(false|no)$/.test(integrated)) {
    refuse(
      "Windows integrated login needs the Windows account of the process, which Node's driver cannot use. Give User ID and Password for a SQL login, add Domain for a Windows account, or use an Entra ID mode of Authentication.",
    );
  }
  const written = pairs.get('authentication') ?? 'Sql Password';
  const mode = written.toLowerCase().replace(/\s|active ?directory/g, '');
  const credentials = (): { userName: string; password: string } =>
    userName && password !== undefined
      ? { userName, password }
      : refuse(`the login mode "${written}" needs User ID and Password.`);
  const withoutPassword = (): { clientId?: string } =>
    password === undefined ? { clientId: userName } : refuse(`"${written}" takes no Password.`);
  if (domain !== undefined && mode !== 'sqlpassword')
    refuse(`Domain does not go with "${written}".`);
  const tenantId = pairs.get('tenant id');
  if (tenantId !== undefined && mode !== 'password' && mode !== 'serviceprincipal') {
    refuse(`Tenant ID does not go with "${written}". Set AZURE_TENANT_ID for an Entra ID mode.`);
  }

  switch (mode) {
    case 'sqlpassword':
      return domain
        ? { type: 'ntlm', options: { ...credentials(), domain } }
        : { type: 'default', options: credentials() };
    case 'default':
      return { type: 'azure-active-directory-default', options: withoutPassword() };
    case 'managedidentity':
    case 'msi':
      return { type: 'azure-active-directory-msi-vm', options: withoutPassword() };
    case 'password':
      return {
        type: 'azure-active-directory-password',
        options: {
          ...credentials(),
          clientId: SQL_CLIENT_ID,
          tenantId: tenantId ?? 'organizations',
        },
      };
    case 'serviceprincipal': {
      const [clientId = '', tenant = tenantId ?? process.env.AZURE_TENANT_ID] =
        credentials().userName.split('@');
      if (!tenant)
        refuse('a service principal needs its tenant. Add Tenant ID, or set AZURE_TENANT_ID.');
      const options = { clientId, clientSecret: credentials().password, tenantId: tenant };
      return { type: 'azure-active-directory-service-principal-secret', options };
    }
    default:
      return refuse(
        `the login mode "${written}" needs a person, a Windows account or a library that a Node service lacks. Use Active Directory Default (which covers workload identity), Managed Identity, Service Principal or Password, or a SQL login.`,
      );
  }
}
