//! From flags to the body of a request. The broker checks the values, and names a wrong one.

use anyhow::{bail, ensure};
use chrono::{DateTime, Datelike, NaiveDate, NaiveTime, TimeDelta, Utc};
use serde::Serialize;
use serde_json::{Map, Value};

use crate::client::Request;
use crate::clock::Clock;

pub(super) type Body = Map<String, Value>;

/// Flags that serialize as the API's fields.
pub(super) trait Fields: clap::Args + Serialize {
    /// May read files, and ask for secrets.
    fn body(&self) -> anyhow::Result<Body> {
        given(self)
    }

    /// Adds what does not belong in the body.
    fn prepare<'a>(&self, request: Request<'a>) -> Request<'a> {
        request
    }
}

/// The fields whose flags were given.
pub(super) fn given(flags: &impl Serialize) -> anyhow::Result<Body> {
    let mut body: Body = serde_json::from_value(serde_json::to_value(flags)?)?;
    body.retain(|_, value| !value.is_null());
    Ok(body)
}

/// A name, and the other fields.
#[derive(clap::Args, Serialize)]
pub(super) struct Named<F: Fields> {
    /// 1 to 63 of a-z 0-9 . _ -
    name: String,
    #[command(flatten)]
    #[serde(skip)]
    fields: F,
}

impl<F: Fields> Fields for Named<F> {
    fn body(&self) -> anyhow::Result<Body> {
        let mut body = given(self)?;
        body.extend(self.fields.body()?);
        Ok(body)
    }
}

/// A JSON merge patch.
#[derive(clap::Args)]
pub(super) struct Change<F: Fields> {
    #[command(flatten)]
    pub fields: F,

    /// Empty a field or restore its default, by the name that `show` gives it
    #[arg(long, value_name = "FIELD", value_delimiter = ',')]
    #[arg(help_heading = None::<&str>)]
    pub clear: Vec<String>,
}

impl<F: Fields> Change<F> {
    pub fn body(&self) -> anyhow::Result<Body> {
        let mut body = self.fields.body()?;
        for path in &self.clear {
            // What follows the dot may be a name of the user's own, as in `token_params`.
            let (field, part) = match path.split_once('.') {
                Some((field, part)) => (field, Some(part)),
                None => (path.as_str(), None),
            };
            let mut slot = body.entry(field.replace('-', "_")).or_insert(Value::Null);
            if let Some(part) = part.filter(|_| slot.is_null() || slot.is_object()) {
                slot = &mut slot[part];
            }
            ensure!(slot.is_null(), "`{path}` cannot be both set and cleared");
        }
        Ok(body)
    }
}

/// Splits `NAME=VALUE`. Only the value may hold another `=`.
pub(super) fn pair(text: &str) -> anyhow::Result<(String, String)> {
    match text.split_once('=') {
        Some((name, value)) => Ok((name.into(), value.into())),
        None => bail!("expected two parts, joined by `=`"),
    }
}

/// A time, or a duration before now.
pub(super) fn past(text: &str) -> anyhow::Result<DateTime<Utc>> {
    time(text, DateTime::checked_sub_signed)
}

/// A time, or a duration after now.
pub(super) fn future(text: &str) -> anyhow::Result<DateTime<Utc>> {
    time(text, DateTime::checked_add_signed)
}

fn time(
    text: &str,
    shift: fn(DateTime<Utc>, TimeDelta) -> Option<DateTime<Utc>>,
) -> anyhow::Result<DateTime<Utc>> {
    let date = || Some(text.parse::<NaiveDate>().ok()?.and_time(NaiveTime::MIN));
    let from_now = || {
        let duration = TimeDelta::from_std(humantime::parse_duration(text).ok()?).ok()?;
        shift(Clock::system().utc(), duration)
    };
    let time = text.parse().ok().or_else(|| Some(date()?.and_utc()));
    match time.or_else(from_now) {
        Some(time) if (1..=9999).contains(&time.year()) => Ok(time),
        _ => {
            bail!("expected a duration or a time, such as 90d, 2030-01-31 or 2030-01-31T09:00:00Z")
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_a_moment_a_date_in_utc_or_a_duration() {
        let midnight = past("2030-01-31T02:00:00+02:00").unwrap();
        assert_eq!(future("2030-01-31").unwrap(), midnight);
        let span = -(past("12h").unwrap() - future("1d").unwrap());
        assert_eq!(span.num_hours(), 36);
        for text in ["", "soon", "90", "2030-02-30", "9000y", "99999999999y"] {
            assert!(future(text).is_err() && past(text).is_err(), "{text}");
        }
    }
}
