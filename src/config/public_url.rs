//! `BROKER_PUBLIC_URL`: where clients reach the broker, which no header can be trusted to say.

use std::fmt;
use std::str::FromStr;

use url::{Position, Url};

/// Shown without a trailing slash.
#[derive(Clone, Debug)]
pub(crate) struct PublicUrl(Url);

impl PublicUrl {
    /// What a proxy in front removes from each path; empty at the root.
    pub fn path(&self) -> &str {
        self.0.path().trim_end_matches('/')
    }
}

impl FromStr for PublicUrl {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_plain = |url: &Url| {
            matches!(url.scheme(), "https" | "http")
                && url[Position::BeforeUsername..Position::BeforeHost].is_empty()
                && url[Position::AfterPath..].is_empty()
                && !url.path().contains("//")
        };
        let url = Url::parse(text.trim()).ok().filter(is_plain);
        url.map(Self)
            .ok_or("expected a URL such as https://tokens.example.com, with no login or query")
    }
}

impl fmt::Display for PublicUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.as_str().trim_end_matches('/'))
    }
}
