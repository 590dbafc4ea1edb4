//! The form of `DATABASE_URL`, which is libpq's.

use std::collections::HashMap;
use std::time::Duration;

use sqlx::ConnectOptions;
use sqlx::postgres::{PgConnectOptions, PgSslMode};
use url::Url;

use crate::database::{Host, Pem, Target, TlsFiles};
use crate::secret::Secret;

const MALFORMED: &str = "must look like postgres://user:password@host/database, with special \
                         characters in the password percent-encoded";
const INVALID: &str = "has a value that is not valid; check its `sslmode`, port and escapes";

/// sqlx would log any other with its value, and go on: a misspelt `sslmode` would then mean a
/// connection that nobody checks.
const PARAMETERS: [&str; 15] = [
    "sslmode",
    "sslrootcert",
    "sslcert",
    "sslkey",
    "host",
    "hostaddr",
    "port",
    "dbname",
    "user",
    "password",
    "application_name",
    "options",
    "target_session_attrs",
    "connect_timeout",
    "statement-cache-capacity",
];
/// Each is a list, with an entry for each host.
const PER_HOST: [&str; 3] = ["host", "hostaddr", "port"];

/// The parameters of the URL, and the `PG…` variables that stand in for those it leaves out.
struct Parameters<'a> {
    given: HashMap<String, String>,
    variable: &'a dyn Fn(&str) -> Option<&'a str>,
}

pub(super) fn parse<'a>(
    url: &Secret,
    variable: &'a dyn Fn(&str) -> Option<&'a str>,
) -> Result<Target, String> {
    let urls = one_for_each_host(url.expose())?;
    let given: HashMap<_, _> = urls[0].query_pairs().into_owned().collect();
    if given.keys().any(|name| !PARAMETERS.contains(&&**name)) {
        return Err(format!(
            "takes only these parameters: {}",
            PARAMETERS.join(", ")
        ));
    }
    let parameters = Parameters { given, variable };
    let mut hosts = parameters.hosts(&urls)?;
    Ok(Target {
        tls: parameters.tls(&mut hosts)?,
        hosts,
        must_be_writable: match parameters
            .given
            .get("target_session_attrs")
            .map(String::as_str)
        {
            None | Some("any" | "primary") => false,
            Some("read-write") => true,
            Some(_) => {
                return Err(
                    "needs a primary: `target_session_attrs` must be any, primary or \
                            read-write"
                        .into(),
                );
            }
        },
        connect_timeout: match parameters
            .given
            .get("connect_timeout")
            .map(|text| text.parse())
        {
            None | Some(Ok(0)) => None,
            Some(Ok(seconds)) => Some(Duration::from_secs(seconds)),
            Some(Err(_)) => return Err("needs whole seconds as its `connect_timeout`".into()),
        },
    })
}

/// A URL parser knows no lists of hosts. There is always at least one.
fn one_for_each_host(url: &str) -> Result<Vec<Url>, &'static str> {
    let (scheme, rest) = url.split_once("://").ok_or(MALFORMED)?;
    let (authority, rest) = rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len()));
    let (login, hosts) = authority.split_at(authority.rfind('@').map_or(0, |at| at + 1));
    let parse = |host| {
        Url::parse(&format!("{scheme}://{login}{host}{rest}"))
            .ok()
            .filter(|url| matches!(url.scheme(), "postgres" | "postgresql"))
            .ok_or(MALFORMED)
    };
    hosts.split(',').map(parse).collect()
}

impl Parameters<'_> {
    fn get(&self, name: &str) -> Option<&str> {
        let variable = || (self.variable)(&format!("PG{}", name.to_uppercase()));
        let value = self.given.get(name).map(String::as_str).or_else(variable);
        value.filter(|value| !value.is_empty())
    }

    fn list(&self, name: &str) -> Vec<&str> {
        Vec::from_iter(
            self.given
                .get(name)
                .into_iter()
                .flat_map(|list| list.split(',')),
        )
    }

    fn hosts(&self, urls: &[Url]) -> Result<Vec<Host>, &'static str> {
        let lengths = PER_HOST.map(|name| self.list(name).len());
        let [names, addresses, ports] = lengths;
        let count = if names > 0 { names } else { urls.len() }.max(addresses);
        let fits = |length| length <= 1 || length == count;
        if ![urls.len(), names, ports].into_iter().all(fits) || ![0, count].contains(&addresses) {
            return Err("needs one `port` for all hosts or one for each, and likewise `hostaddr`");
        }
        let host = |position: usize| self.host(&urls[position.min(urls.len() - 1)], position);
        (0..count).map(host).collect()
    }

    /// sqlx reads the rest, and looks the password up in `.pgpass` by this host's name.
    fn host(&self, url: &Url, position: usize) -> Result<Host, &'static str> {
        let own = |name| {
            let list = self.list(name);
            list.get(position)
                .or(list.first())
                .copied()
                .filter(|entry| !entry.is_empty())
        };
        let for_sqlx = url.query_pairs().filter(|(name, value)| match &**name {
            "target_session_attrs" | "connect_timeout" => false,
            // Every statement would be unnamed, which no pooler can carry.
            "statement-cache-capacity" => value.parse() != Ok(0),
            name => !PER_HOST.contains(&name),
        });
        let mut single = url.clone();
        single
            .query_pairs_mut()
            .clear()
            .extend_pairs(for_sqlx)
            .extend_pairs(
                ["host", "port"]
                    .into_iter()
                    .filter_map(|name| Some((name, own(name)?))),
            );
        let options = PgConnectOptions::from_url(&single).map_err(|_| INVALID)?;
        let address = match self.given.contains_key("hostaddr") {
            true => own("hostaddr"),
            false => self.get("hostaddr"),
        };
        Ok(Host {
            // PgBouncer refuses the setting, and it has no effect on binary results.
            options: options.extra_float_digits(None).disable_statement_logging(),
            address: address.map(str::parse).transpose().map_err(|_| INVALID)?,
        })
    }

    fn tls(&self, hosts: &mut [Host]) -> Result<Option<TlsFiles>, &'static str> {
        let pem = |name| self.get(name).map(|value| Pem(Secret::new(value)));
        let mut roots = pem("sslrootcert");
        if self.get("sslrootcert") == Some("system") {
            if self
                .get("sslmode")
                .is_some_and(|mode| mode != "verify-full")
            {
                return Err("needs sslmode=verify-full to go with sslrootcert=system");
            }
            roots = None;
            for Host { options, .. } in hosts.iter_mut() {
                *options = options.clone().ssl_mode(PgSslMode::VerifyFull);
            }
        }
        let mode = hosts[0].options.get_ssl_mode();
        if matches!(mode, PgSslMode::Disable | PgSslMode::Allow) {
            return Ok(None);
        }
        let names_files = ["sslrootcert", "sslcert", "sslkey"]
            .iter()
            .any(|name| self.get(name).is_some());
        Ok(names_files.then(|| TlsFiles::new(roots, pem("sslcert"), pem("sslkey"))))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(url: &str) -> Result<Target, String> {
        super::parse(&Secret::new(url), &|_| None)
    }

    #[test]
    fn hosts_are_listed_in_each_of_libpqs_ways() {
        for (url, expected) in [
            ("postgres://u:p,q@a:1/db", "a:1"),
            ("postgres://u:p%40@a:1,[::1]:2,b:3/db", "a:1 [::1]:2 b:3"),
            ("postgresql:///db?host=a,b&port=1,2", "a:1 b:2"),
            ("postgres://u@a,b/db?port=7", "a:7 b:7"),
            ("postgres://u@ignored:7/db?host=a,b", "a:7 b:7"),
            ("postgres://a:1/db?hostaddr=10.0.0.1", "a:1=10.0.0.1"),
            ("postgres://a:1,b:2/db?hostaddr=,::1", "a:1 b:2=::1"),
        ] {
            let show = |Host { options, address }| {
                let address = address.map(|ip| format!("={ip}")).unwrap_or_default();
                assert_eq!(options.get_database(), Some("db"));
                format!("{}:{}{address}", options.get_host(), options.get_port())
            };
            let hosts = Vec::from_iter(parse(url).unwrap().hosts.into_iter().map(show));
            assert_eq!(hosts.join(" "), expected);
        }
    }

    #[test]
    fn a_url_that_cannot_be_followed_is_refused_by_the_name_of_its_fault() {
        for (url, fault) in [
            ("postgres://a:1,b:x/db", "must look like"),
            ("postgres:///db?host=a,b,c&port=1,2", "`port`"),
            ("postgres://a,b/db?hostaddr=10.0.0.1", "`hostaddr`"),
            (
                "postgres://a/db?target_session_attrs=standby",
                "needs a primary",
            ),
            ("postgres://a/db?connect_timeout=2s", "connect_timeout"),
            (
                "postgres://a/db?sslrootcert=system&sslmode=require",
                "verify-full",
            ),
        ] {
            let error = parse(url).err().unwrap_or_default();
            assert!(error.contains(fault), "{url}: {error}");
        }
    }
}
