// The page's addresses. An app's is `#tenant/app`, so that an alert can link to it.

/** Anyone can write a link, so only well-formed names may reach a request's path. */
export const NAME = "[a-zA-Z0-9][a-zA-Z0-9._\\-]{0,62}";

const APP = new RegExp(`^#(${NAME})/(${NAME})$`);
const CALLERS = new RegExp(`^#/callers(?:/(${NAME})(?:/(${NAME}))?)?$`);
const AUDIT = /^#\/audit(?:\?(.*))?$/;

/** @returns {{ view: string, tenant?: string, name?: string, query?: string }} */
export function currentPlace() {
  const audit = AUDIT.exec(location.hash);
  if (audit) return { view: "audit", query: audit[1] ?? "" };
  const hash = location.hash.toLowerCase();
  const callers = CALLERS.exec(hash);
  const [, tenant, name] = callers ?? APP.exec(hash) ?? [];
  return { view: callers ? "callers" : "overview", tenant, name };
}

/** @param {{ tenant: string, name: string }} app */
export const appAddress = ({ tenant, name }) => `#${tenant}/${name}`;

/** @param {{ tenant: string, name?: string }} caller Without a name, the tenant's list. */
export const callerAddress = ({ tenant, name }) => `#/callers/${tenant}${name ? `/${name}` : ""}`;

/** @param {Record<string, string>} filter */
export const auditAddress = (filter) => `#/audit?${new URLSearchParams(filter)}`;

/**
 * Unlike setting `location.hash`, this has drawn the new place when it returns.
 * @param {string} address
 */
export function go(address) {
  if (address === location.hash) return;
  history.pushState(null, "", address || location.pathname);
  dispatchEvent(new Event("hashchange"));
}
