//! `audit --follow`: every event at least once, whatever stops either end.
//!
//! A page is written before its cursor is kept. A crash between the two repeats that page.

use std::fs::{self, File};
use std::io::{ErrorKind, Write, stdout};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::pin::pin;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use rustix::fs::{FileType, fstat, fsync};
use tokio::time::sleep;

use super::output::json_line;
use crate::cli::{note, say, shutdown};
use crate::client::{Page, Request};
use crate::text;

const PAGE_SIZE: usize = 1000;
const POLL_INTERVAL: Duration = Duration::from_secs(1);
const LONGEST_BACKOFF: Duration = Duration::from_secs(15);
const LONGEST_CURSOR: u64 = 1024;

pub(super) async fn run(feed: &Request<'_>, file: Option<CursorFile>) -> anyhow::Result<()> {
    let mut stop = pin!(shutdown::requested());
    let mut cursor = file.as_ref().map(CursorFile::open).transpose()?.flatten();
    if output_ends_within_a_line().unwrap_or(false) {
        say("")?;
    }
    let mut pause = Duration::ZERO;
    loop {
        let next = async {
            sleep(pause).await;
            fetch(feed, cursor.as_deref()).await
        };
        // Only here, so that a stop never falls between a page and its cursor.
        let page = tokio::select! {
            biased;
            () = &mut stop => return Ok(()),
            page = next => page?,
        };
        page.items.iter().map(json_line).try_for_each(say)?;
        if let Some(next) = page.next_cursor.filter(|it| Some(it) != cursor.as_ref()) {
            if let Some(file) = &file {
                sync_output().context("cannot write the output")?;
                file.keep(&next)?;
            }
            cursor = Some(next);
        }
        pause = match page.items.len() {
            PAGE_SIZE => Duration::ZERO,
            _ => POLL_INTERVAL,
        };
    }
}

/// Outlasts an outage, and tells of its start and its end.
async fn fetch(feed: &Request<'_>, cursor: Option<&str>) -> anyhow::Result<Page> {
    let mut backoff = None;
    loop {
        match feed.page(cursor, PAGE_SIZE).await {
            Ok(page) => {
                if backoff.is_some() {
                    note("The broker answers again.");
                }
                return Ok(page);
            }
            Err(error) if error.is_transient() => {
                if backoff.is_none() {
                    note(format_args!(
                        "warning: {error}\nTrying again until it answers."
                    ));
                }
                let wait = backoff.map_or(POLL_INTERVAL, |last| LONGEST_BACKOFF.min(last * 2));
                sleep(*backoff.insert(wait)).await;
            }
            Err(error) if error.is("cursor_expired") => bail!(
                "the cursor has expired, so events may have been missed. To go on, delete the \
                 cursor file and start again, with --since if need be.\n{error}"
            ),
            Err(error) if error.is("invalid_request") && cursor.is_some() => {
                bail!("check that the cursor file is of this broker: {error}")
            }
            Err(error) => return Err(error.into()),
        }
    }
}

/// So that after a power cut the cursor is not ahead of a file that the events went to.
fn sync_output() -> std::io::Result<()> {
    stdout().flush()?;
    if FileType::from_raw_mode(fstat(stdout())?.st_mode).is_file() {
        fsync(stdout())?;
    }
    Ok(())
}

/// As after a full disk. The event that was cut comes again, and must not be joined to its stump.
fn output_ends_within_a_line() -> std::io::Result<bool> {
    let facts = fstat(stdout())?;
    let mut last = [b'\n'];
    if FileType::from_raw_mode(facts.st_mode).is_file() && facts.st_size > 0 {
        File::open("/dev/stdout")?.read_exact_at(&mut last, facts.st_size.unsigned_abs() - 1)?;
    }
    Ok(last != [b'\n'])
}

/// A cursor, and on a second line the tenant that it follows, if only one.
pub(super) struct CursorFile {
    path: PathBuf,
    tenant: Option<String>,
}

impl CursorFile {
    pub fn new(path: PathBuf, tenant: Option<&str>) -> Self {
        let tenant = tenant.map(str::to_ascii_lowercase);
        Self { path, tenant }
    }

    /// The kept cursor, if any. Fails now if none could be kept later, before an event is written.
    fn open(&self) -> anyhow::Result<Option<String>> {
        let cursor = self.read().with_context(|| self.cannot("read"))?;
        let trial = File::create(self.draft()).and_then(|_| fs::remove_file(self.draft()));
        trial.with_context(|| self.cannot("write"))?;
        Ok(cursor)
    }

    fn read(&self) -> anyhow::Result<Option<String>> {
        let facts = match fs::metadata(&self.path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            facts => facts?,
        };
        // It is about to be replaced, so it had better not be a device or someone's log.
        let is_small_file = facts.is_file() && facts.len() <= LONGEST_CURSOR;
        ensure!(is_small_file, "it is not a file that holds a cursor");
        let kept = text::decode_lossy(&fs::read(&self.path)?);
        let mut lines = kept.trim().lines().map(str::trim);
        let (cursor, tenant) = (lines.next(), lines.next());
        ensure!(
            cursor.is_none() || tenant == self.tenant.as_deref(),
            "it was kept with another --tenant or BROKER_TENANT, and going on would skip events"
        );
        Ok(cursor.map(String::from))
    }

    fn keep(&self, cursor: &str) -> anyhow::Result<()> {
        let replace = || {
            let mut draft = File::create(self.draft())?;
            for line in [Some(cursor), self.tenant.as_deref()].into_iter().flatten() {
                writeln!(draft, "{line}")?;
            }
            draft.sync_all()?;
            fs::rename(self.draft(), &self.path)
        };
        replace().with_context(|| self.cannot("write"))
    }

    fn draft(&self) -> PathBuf {
        self.path.with_added_extension("tmp")
    }

    fn cannot(&self, verb: &str) -> String {
        format!("cannot {verb} the cursor file {}", self.path.display())
    }
}
