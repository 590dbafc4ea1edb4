//! Tells a primary from one that it has replaced. Each promotion starts a higher timeline, so a
//! server of the same cluster on a lower one lacks what has been written since.

use parking_lot::Mutex;
use sqlx::Row;

use super::error::has_code;
use super::{Session, Unfit};

const QUERY: &str = "
    SELECT system_identifier, left(pg_walfile_name(pg_current_wal_lsn()), 8) FROM pg_control_system()";

/// Not supported, no such function, or not allowed; not in this server's configuration; internal.
const UNAVAILABLE: [&str; 4] = ["0A", "42", "55000", "XX"];

#[derive(Default)]
pub(super) struct Timelines(Mutex<Known>);

#[derive(Default)]
enum Known {
    #[default]
    Nothing,
    /// The timeline is eight hexadecimal digits.
    Newest { cluster: i64, timeline: String },
    /// Some managed services hide the functions. Asking again would only fill their logs.
    Unknowable,
}

impl Timelines {
    pub async fn check(&self, session: &mut Session) -> sqlx::Result<()> {
        if matches!(*self.0.lock(), Known::Unknowable) {
            return Ok(());
        }
        let seen = match sqlx::raw_sql(QUERY).fetch_one(&mut **session).await {
            Ok(row) => Known::Newest {
                cluster: row.try_get(0)?,
                timeline: row.try_get(1)?,
            },
            Err(error) if has_code(&error, &UNAVAILABLE) => Known::Unknowable,
            Err(error) => return Err(error),
        };
        let mut known = self.0.lock();
        if let (
            Known::Newest { cluster, timeline },
            Known::Newest {
                cluster: ours,
                timeline: newest,
            },
        ) = (&seen, &*known)
            && cluster == ours
            && timeline < newest
        {
            return Err(Unfit::Superseded.into());
        }
        *known = seen;
        Ok(())
    }
}
