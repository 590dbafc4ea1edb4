//! Every token that the probe has been given, and what is known of each.

use std::ops::{Index, IndexMut};
use std::time::Duration;

use serde::Serialize;

use crate::clock::Moment;
use crate::secret::Secret;
use crate::sei::TokenKind;

/// A token that is issued twice has one id.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct TokenId(usize);

pub(super) struct Token {
    pub secret: Secret,
    pub kind: TokenKind,
    /// Whether the upstream has accepted a revocation of it, which proves nothing.
    pub revoked: bool,
    /// Also after a revocation that met an outage, and may yet take effect.
    pub may_be_revoked: bool,
    pub seen: Seen,
    /// Counted from the request, and so never later than the upstream's.
    expires: Option<Moment>,
}

/// What came of a token's last use since it was issued or revoked.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Seen {
    Unused,
    Working,
    Dead,
    /// A refresh token that was exchanged for another. To send it again could look like theft.
    Spent,
}

#[derive(Default)]
pub(super) struct Ledger {
    tokens: Vec<Token>,
    /// Requests for a token whose answers we never got, or could not read.
    pub lost_answers: u32,
}

#[derive(Default, Serialize)]
pub(super) struct Count {
    pub access: Fates,
    pub refresh: Fates,
    pub lost_answers: u32,
}

#[derive(Default, Serialize)]
pub(super) struct Fates {
    /// Seen to be refused, or else spent or expired.
    pub dead: u32,
    /// Revoked on the upstream's word alone.
    pub unconfirmed: u32,
    /// To be taken for alive.
    pub left: u32,
}

impl Token {
    pub fn has_ended(&self) -> bool {
        matches!(self.seen, Seen::Dead | Seen::Spent)
    }

    pub fn may_have_expired(&self, now: Moment) -> bool {
        self.expires
            .is_some_and(|expires| expires.steadily_since(now).is_zero())
    }

    pub fn note_revocation(&mut self) {
        (self.revoked, self.may_be_revoked) = (true, true);
        if self.seen == Seen::Working {
            self.seen = Seen::Unused;
        }
    }
}

impl Ledger {
    pub fn add(
        &mut self,
        secret: Secret,
        kind: TokenKind,
        sent: Moment,
        life: Option<Duration>,
    ) -> TokenId {
        let same = |id: &TokenId| self[*id].secret.expose() == secret.expose();
        let known = self.ids(kind).into_iter().find(same);
        let before = known.map(|id| &self[id]).filter(|token| !token.has_ended());
        let token = Token {
            secret,
            kind,
            revoked: before.is_some_and(|token| token.revoked),
            may_be_revoked: before.is_some_and(|token| token.may_be_revoked),
            seen: Seen::Unused,
            expires: life.map(|life| sent.plus(life)),
        };
        match known {
            Some(id) => self[id] = token,
            None => self.tokens.push(token),
        }
        known.unwrap_or(TokenId(self.tokens.len() - 1))
    }

    /// Newest first.
    pub fn ids(&self, kind: TokenKind) -> Vec<TokenId> {
        let ids = (0..self.tokens.len()).rev().map(TokenId);
        ids.filter(|&id| self[id].kind == kind).collect()
    }

    /// Those that may still work, newest first.
    pub fn outstanding(&self, kind: TokenKind) -> Vec<TokenId> {
        let ids = self.ids(kind).into_iter();
        ids.filter(|&id| !self[id].has_ended()).collect()
    }

    pub fn count(&self, now: Moment) -> Count {
        let fates = |kind| {
            let mut fates = Fates::default();
            for token in self.tokens.iter().filter(|token| token.kind == kind) {
                *match token.seen {
                    Seen::Dead | Seen::Spent => &mut fates.dead,
                    Seen::Unused if token.may_have_expired(now) => &mut fates.dead,
                    Seen::Unused if token.revoked => &mut fates.unconfirmed,
                    Seen::Unused | Seen::Working => &mut fates.left,
                } += 1;
            }
            fates
        };
        Count {
            access: fates(TokenKind::Access),
            refresh: fates(TokenKind::Refresh),
            lost_answers: self.lost_answers,
        }
    }
}

impl Index<TokenId> for Ledger {
    type Output = Token;

    fn index(&self, id: TokenId) -> &Token {
        &self.tokens[id.0]
    }
}

impl IndexMut<TokenId> for Ledger {
    fn index_mut(&mut self, id: TokenId) -> &mut Token {
        &mut self.tokens[id.0]
    }
}
