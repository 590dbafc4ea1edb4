//! What is wrong with files, and where. No mistake repeats a value, since any may be a secret.

use std::fmt;
use std::path::Path;

use crate::text::printable;

const MOST_SHOWN: usize = 20;

pub(crate) type Checked<T> = Result<T, Mistakes>;

/// One or more lines, each as `file:line: what is wrong`.
#[derive(Debug)]
pub(crate) struct Mistakes(Vec<String>);

impl Mistakes {
    pub(super) fn in_file(file: &Path, reason: impl fmt::Display) -> Self {
        Self(vec![format!("{} {reason}", file.display())])
    }

    pub(super) fn on_line(file: &Path, line: usize, reason: impl fmt::Display) -> Self {
        Self(vec![format!("{}:{line}: {reason}", file.display())])
    }
}

/// Like `collect`, but goes on after a mistake, so that one run names them all.
pub(crate) fn all<T>(outcomes: impl IntoIterator<Item = Checked<T>>) -> Checked<Vec<T>> {
    let (mut values, mut mistakes) = (Vec::new(), Vec::new());
    for outcome in outcomes {
        match outcome {
            Ok(value) => values.push(value),
            Err(Mistakes(more)) => mistakes.extend(more),
        }
    }
    match mistakes.is_empty() {
        true => Ok(values),
        false => Err(Mistakes(mistakes)),
    }
}

impl fmt::Display for Mistakes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let [only] = &self.0[..] {
            return write!(f, "{}", printable(only));
        }
        write!(f, "{} mistakes", self.0.len())?;
        for mistake in self.0.iter().take(MOST_SHOWN) {
            write!(f, "\n  {}", printable(mistake))?;
        }
        match self.0.len().saturating_sub(MOST_SHOWN) {
            0 => Ok(()),
            more => write!(f, "\n  and {more} more"),
        }
    }
}

impl std::error::Error for Mistakes {}
