//! The forms of `REDIS_URL`: one server, Sentinel or Cluster, each with or without TLS.

use percent_encoding::percent_decode_str;

use super::RedisTls;
use crate::secret::Secret;

const DEFAULT_PORT: u16 = 6379;
const DEFAULT_SENTINEL_PORT: u16 = 26379;

/// A name or address, and a port.
pub(crate) type Host = (String, u16);

pub(crate) struct RedisSettings {
    pub topology: Topology,
    /// The server, the sentinels or the cluster's seeds.
    pub hosts: Vec<Host>,
    pub tls: bool,
    pub tls_files: Option<RedisTls>,
    pub login: Login,
    pub database: u16,
}

#[derive(Debug)]
pub(crate) enum Topology {
    Single,
    Sentinel { master: String, login: Login },
    Cluster,
}

#[derive(Debug, Default)]
pub(crate) struct Login {
    pub username: Option<String>,
    pub password: Option<Secret>,
}

impl RedisSettings {
    /// A URL parser will not do, since it knows no lists of hosts.
    pub(super) fn parse(url: &Secret) -> Result<Self, &'static str> {
        const SCHEMES: &str = "must start with redis://, redis+sentinel:// or redis+cluster://, \
                               or the same with rediss for TLS";
        let (scheme, rest) = url.expose().split_once("://").ok_or(SCHEMES)?;
        let (rest, query) = rest.split_once('?').unwrap_or((rest, ""));
        let (login, rest) = rest.rsplit_once('@').unwrap_or(("", rest));
        let (hosts, path) = rest.split_once('/').unwrap_or((rest, ""));
        let (username, password) = login.split_once(':').unwrap_or((login, ""));

        let (scheme, form) = scheme.split_once('+').unwrap_or((scheme, ""));
        let tls = match scheme {
            "redis" => false,
            "rediss" => true,
            _ => return Err(SCHEMES),
        };
        let (topology, database, default_port) = match form {
            "sentinel" => {
                let (master, database) = path.split_once('/').unwrap_or((path, ""));
                let master = decode(master)?.ok_or("must name the master after the sentinels")?;
                let login = sentinel_login(query)?;
                (
                    Topology::Sentinel { master, login },
                    database,
                    DEFAULT_SENTINEL_PORT,
                )
            }
            _ if !query.is_empty() => return Err("takes a query only in its Sentinel form"),
            "" if hosts.contains(',') => {
                return Err("takes several hosts only for Sentinel or Cluster");
            }
            "" => (Topology::Single, path, DEFAULT_PORT),
            "cluster" if matches!(path, "" | "0") => (Topology::Cluster, "", DEFAULT_PORT),
            "cluster" => return Err("cannot choose a database in a Cluster"),
            _ => return Err(SCHEMES),
        };
        Ok(Self {
            topology,
            hosts: hosts
                .split(',')
                .map(|text| host(text, default_port).ok_or("has a host or port that is not valid"))
                .collect::<Result<_, _>>()?,
            tls,
            tls_files: None,
            login: Login {
                username: decode(username)?,
                password: decode(password)?.map(Secret::new),
            },
            database: match database {
                "" => 0,
                number => number
                    .parse()
                    .map_err(|_| "has a database that is not a number")?,
            },
        })
    }
}

fn sentinel_login(query: &str) -> Result<Login, &'static str> {
    let mut login = Login::default();
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        match pair.split_once('=') {
            Some(("sentinel_username", value)) => login.username = decode(value)?,
            Some(("sentinel_password", value)) => login.password = decode(value)?.map(Secret::new),
            _ => return Err("takes only sentinel_username and sentinel_password in its query"),
        }
    }
    Ok(login)
}

fn host(text: &str, default_port: u16) -> Option<Host> {
    let (host, port) = match text.rsplit_once(':') {
        Some((host, port)) if !text.ends_with(']') => (host, port.parse().ok()?),
        _ => (text, default_port),
    };
    url::Host::parse(host).ok()?;
    Some((host.trim_matches(['[', ']']).to_owned(), port))
}

fn decode(text: &str) -> Result<Option<String>, &'static str> {
    let text = percent_decode_str(text)
        .decode_utf8()
        .map_err(|_| "is not UTF-8")?;
    Ok((!text.is_empty()).then(|| text.into_owned()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(url: &str) -> Result<RedisSettings, &'static str> {
        RedisSettings::parse(&Secret::new(url))
    }

    #[test]
    fn a_sentinel_url_gives_hosts_master_database_and_both_passwords() {
        let url = "rediss+sentinel://:p%40ss@a,[::1]:5000/main/2?sentinel_password=other";
        let redis = parse(url).unwrap();
        assert_eq!(redis.hosts, [("a".into(), 26379), ("::1".into(), 5000)]);
        assert_eq!((redis.tls, redis.database), (true, 2));
        assert_eq!(redis.login.password.unwrap().expose(), "p@ss");
        let Topology::Sentinel { master, login } = redis.topology else {
            panic!("not read as Sentinel");
        };
        assert_eq!(master, "main");
        assert_eq!(login.password.unwrap().expose(), "other");
    }

    #[test]
    fn malformed_urls_are_refused() {
        for url in [
            "localhost",
            "http://a",
            "redis://",
            "redis://a,b",
            "redis://a:x",
            "redis://a/x",
            "redis+sentinel://a",
            "redis+cluster://a/1",
        ] {
            assert!(parse(url).is_err(), "{url}");
        }
    }
}
