//! A client of the public API, for the commands. It knows HTTP, and nothing of the server's insides.

mod connection;
mod error;
mod request;

use std::fmt;

use http::Method;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

pub(crate) use self::connection::Connection;
use self::connection::Key;
pub(crate) use self::error::{Error, Problem};
pub(crate) use self::request::{Answer, Page, Request, Version};
use crate::config::PublicUrl;

/// Made by [`Connection::open`].
pub(crate) struct Client {
    http: reqwest::Client,
    url: PublicUrl,
    key: Key,
}

impl Client {
    pub fn get(&self, route: &Route) -> Request<'_> {
        Request::new(self, Method::GET, route)
    }

    pub fn post(&self, route: &Route) -> Request<'_> {
        Request::new(self, Method::POST, route)
    }

    pub fn patch(&self, route: &Route) -> Request<'_> {
        Request::new(self, Method::PATCH, route)
    }

    pub fn delete(&self, route: &Route) -> Request<'_> {
        Request::new(self, Method::DELETE, route)
    }
}

/// A path of the API. No name in it can lead to another route.
#[derive(Clone, Debug)]
pub(crate) struct Route(Vec<String>);

impl Route {
    /// `/{segment}`
    pub fn root(segment: &str) -> Self {
        Self(vec![segment.into()])
    }

    /// `/admin/{segment}`
    pub fn admin(segment: &str) -> Self {
        Self::root("admin").join(segment)
    }

    /// `/admin/tenants/{name}`
    pub fn tenant(name: impl AsRef<str>) -> Self {
        Self::admin("tenants").join(name)
    }

    pub fn join(&self, segment: impl AsRef<str>) -> Self {
        Self([&self.0[..], &[segment.as_ref().into()]].concat())
    }

    /// URLs give these a meaning however they are encoded.
    fn has_dot_segment(&self) -> bool {
        self.0.iter().any(|one| matches!(&**one, "" | "." | ".."))
    }
}

impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');
        let mut segments = self.0.iter();
        segments.try_for_each(|one| write!(f, "/{}", utf8_percent_encode(one, ESCAPED)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_stays_one_segment() {
        let route = Route::tenant("a/../b?c#%2e\n");
        assert_eq!(
            route.to_string(),
            "/admin/tenants/a%2F..%2Fb%3Fc%23%252e%0A"
        );
        assert!(!route.has_dot_segment());
        assert!(route.join("..").has_dot_segment());
    }
}
