//! The form of `DATABASE_URL`.

use sqlx::ConnectOptions;
use sqlx::postgres::PgConnectOptions;
use url::Url;

use crate::secret::Secret;

const MALFORMED: &str = "must look like postgres://user:password@host/database, with special \
                         characters in the password percent-encoded";

/// sqlx would log any other with its value, and go on: a misspelt `sslmode` would then mean a
/// connection that nobody checks.
const PARAMETERS: [&str; 13] = [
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
    "statement-cache-capacity",
];

pub(super) fn parse(url: &Secret) -> Result<PgConnectOptions, String> {
    let url = Url::parse(url.expose())
        .ok()
        .filter(|url| matches!(url.scheme(), "postgres" | "postgresql"))
        .ok_or(MALFORMED)?;
    if url
        .query_pairs()
        .any(|(name, _)| !PARAMETERS.contains(&&*name))
    {
        return Err(format!(
            "takes only these parameters: {}",
            PARAMETERS.join(", ")
        ));
    }
    let options = PgConnectOptions::from_url(&url)
        .map_err(|_| "has a value that is not valid; check its `sslmode`, port and escapes")?;
    Ok(options.disable_statement_logging())
}
