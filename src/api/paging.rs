//! Pages of a list. A cursor is the last item's sort key, so changes between pages skip nothing.

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

const MAX_PAGE_SIZE: u32 = 1000;

#[derive(Serialize, ToSchema)]
pub(super) struct Page<T> {
    pub items: Vec<T>,
    /// Pass it as `cursor` for the next page. Null on the last.
    pub next_cursor: Option<String>,
}

/// How many items a page may have.
#[derive(Clone, Copy, Deserialize, ToSchema)]
#[serde(try_from = "u32")]
#[schema(minimum = 1, maximum = 1000, default = 100)]
pub(super) struct PageSize(u32);

#[derive(Default, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct PageQuery {
    #[param(inline)]
    pub limit: Option<PageSize>,
    /// The `next_cursor` of the page before.
    pub cursor: Option<String>,
}

impl PageSize {
    pub fn get(self) -> u32 {
        self.0
    }

    /// One more than a page, which shows whether another follows.
    pub fn with_lookahead(self) -> u32 {
        self.0 + 1
    }
}

impl Default for PageSize {
    fn default() -> Self {
        Self(100)
    }
}

impl TryFrom<u32> for PageSize {
    type Error = String;

    fn try_from(size: u32) -> Result<Self, String> {
        match size {
            1..=MAX_PAGE_SIZE => Ok(Self(size)),
            _ => Err(format!("must be 1 to {MAX_PAGE_SIZE}")),
        }
    }
}

impl<T> Page<T> {
    /// `items` were fetched with [`PageSize::with_lookahead`].
    pub fn of(mut items: Vec<T>, size: PageSize, sort_key: impl Fn(&T) -> String) -> Self {
        let has_more = items.len() > size.0 as usize;
        items.truncate(size.0 as usize);
        Self {
            next_cursor: items.last().filter(|_| has_more).map(sort_key),
            items,
        }
    }
}
