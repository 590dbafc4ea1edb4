//! `audit --follow`: every event at least once, whatever stops either end.
//!
//! A page is written before its cursor is kept. A crash between the two repeats that page.

use std::fs::{self, File};
use std::io::{ErrorKind, Write, stdout};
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

pub(super) async fn run(feed: &Request<'_>, file: Option<PathBuf>) -> anyhow::Result<()> {
    let mut stop = pin!(shutdown::requested());
    let file = file.map(CursorFile);
    let mut cursor = file.as_ref().map(CursorFile::open).transpose()?.flatten();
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
                bail!("check that the cursor file is of this broker and these flags: {error}")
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

struct CursorFile(PathBuf);

impl CursorFile {
    /// The kept cursor, if any. Fails now if none could be kept later, before an event is written.
    fn open(&self) -> anyhow::Result<Option<String>> {
        let cursor = self.read().with_context(|| self.cannot("read"))?;
        let trial = File::create(self.draft()).and_then(|_| fs::remove_file(self.draft()));
        trial.with_context(|| self.cannot("write"))?;
        Ok(cursor)
    }

    fn read(&self) -> anyhow::Result<Option<String>> {
        let facts = match fs::metadata(&self.0) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            facts => facts?,
        };
        // It is about to be replaced, so it had better not be a device or someone's log.
        let is_small_file = facts.is_file() && facts.len() <= LONGEST_CURSOR;
        ensure!(is_small_file, "it is not a file that holds a cursor");
        let cursor = text::decode_lossy(&fs::read(&self.0)?);
        Ok(Some(cursor.trim().to_owned()).filter(|cursor| !cursor.is_empty()))
    }

    fn keep(&self, cursor: &str) -> anyhow::Result<()> {
        let replace = || {
            let mut draft = File::create(self.draft())?;
            writeln!(draft, "{cursor}")?;
            draft.sync_all()?;
            fs::rename(self.draft(), &self.0)
        };
        replace().with_context(|| self.cannot("write"))
    }

    fn draft(&self) -> PathBuf {
        self.0.with_added_extension("tmp")
    }

    fn cannot(&self, verb: &str) -> String {
        format!("cannot {verb} the cursor file {}", self.0.display())
    }
}
