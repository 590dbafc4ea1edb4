//! The only origins that secrets may be sent to.

use http::Uri;
use url::{Origin, Url};

use super::Environment;

#[derive(Clone, Debug)]
pub(crate) struct AllowList(Vec<Allowed>);

/// An origin as text, so that the proxy can check each request without parsing or allocating.
#[derive(Clone, Debug)]
struct Allowed {
    scheme: String,
    host: String,
    port: u16,
}

impl AllowList {
    pub fn new(origins: Vec<Origin>) -> Self {
        let allowed = origins.into_iter().filter_map(|origin| match origin {
            Origin::Tuple(scheme, host, port) => Some(Allowed {
                scheme,
                host: host.to_string(),
                port,
            }),
            Origin::Opaque(_) => None,
        });
        Self(allowed.collect())
    }

    /// The origins of SEI's environments.
    pub fn sei() -> Self {
        let urls = Environment::ALL
            .into_iter()
            .filter_map(|environment| Url::parse(environment.token_url()).ok());
        Self::new(urls.map(|url| url.origin()).collect())
    }

    /// A URL with a user or password is never allowed: it would be a secret kept in the clear.
    pub fn allows(&self, url: &Url) -> bool {
        url.username().is_empty()
            && url.password().is_none()
            && url
                .host_str()
                .is_some_and(|host| self.contains(url.scheme(), host, url.port()))
    }

    pub(super) fn allows_uri(&self, uri: &Uri) -> bool {
        let (Some(scheme), Some(authority)) = (uri.scheme_str(), uri.authority()) else {
            return false;
        };
        !authority.as_str().contains('@')
            && self.contains(scheme, authority.host(), authority.port_u16())
    }

    fn contains(&self, scheme: &str, host: &str, port: Option<u16>) -> bool {
        let port = port.unwrap_or(if scheme == "https" { 443 } else { 80 });
        self.0.iter().any(|allowed| {
            allowed.port == port
                && allowed.scheme == scheme
                && allowed.host.eq_ignore_ascii_case(host)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdicts(list: &AllowList, url: &str) -> [bool; 2] {
        [
            list.allows(&url.parse().unwrap()),
            list.allows_uri(&url.parse().unwrap()),
        ]
    }

    #[test]
    fn every_environment_is_allowed_by_default() {
        for environment in Environment::ALL {
            assert_eq!(
                verdicts(&AllowList::sei(), environment.token_url()),
                [true; 2]
            );
        }
    }

    #[test]
    fn only_the_exact_origin_is_allowed() {
        let origins =
            ["https://api.example", "http://[::1]:81"].map(|url| Url::parse(url).unwrap().origin());
        let list = AllowList::new(origins.into());
        for (url, allowed) in [
            ("https://API.example:443/any?thing", true),
            ("http://[::1]:81/", true),
            ("http://api.example:443/", false),
            ("https://api.example:444/", false),
            ("https://api.example.other.example/", false),
            ("https://other-api.example/", false),
            ("https://user@api.example/", false),
            ("https://:password@api.example/", false),
            ("https://api.example@other.example/", false),
            ("https://user:password@api.example/", false),
        ] {
            assert_eq!(verdicts(&list, url), [allowed; 2], "{url}");
        }
        assert!(!list.allows(&"blob:https://api.example/id".parse().unwrap()));
    }
}
