//! The strictest upstream that we allow for: a refresh token works once and its reuse ends its
//! whole family, and five wrong passwords in a row lock the account.

use std::time::Duration;

use super::process::Pid;
use crate::secret::Secret;

const LOCKOUT_AFTER: usize = 5;

#[derive(Default)]
pub struct Gateway {
    pub password: String,
    /// Since the last right one, or since an admin unlocked the account.
    pub wrong_in_a_row: Vec<usize>,
    /// Each request for a token. Its place here is the number of the token that it gets.
    pub requests: Vec<Request>,
}

pub struct Request {
    pub pid: Pid,
    pub by_admin: bool,
    pub app_key: String,
    pub generation: String,
    /// `None` in a refresh.
    pub password: Option<String>,
    pub sent: Duration,
    /// When the replica got SEI's own answer, if it did.
    pub answered: Option<Duration>,
    pub is_over: bool,
    pub verdict: Option<Verdict>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Verdict {
    Issued(Issued),
    WrongPassword,
    /// For a wrong AppSecret, a locked account, a dead refresh token, or no good reason.
    Refused,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Issued {
    pub at: Duration,
    /// The request that signed in.
    pub family: usize,
    pub is_refreshed: bool,
    pub is_revoked: bool,
    pub is_ended_by_reuse: bool,
}

impl Request {
    pub fn issued(&self) -> Option<Issued> {
        match self.verdict? {
            Verdict::Issued(token) => Some(token),
            _ => None,
        }
    }
}

/// The number in `t7` or `r7`.
pub fn number_of(token: &Secret) -> usize {
    token.expose()[1..].parse().unwrap()
}

impl Gateway {
    pub fn is_locked(&self) -> bool {
        self.wrong_in_a_row.len() >= LOCKOUT_AFTER
    }

    pub fn tokens(&mut self) -> impl Iterator<Item = (usize, &mut Issued)> {
        self.requests
            .iter_mut()
            .enumerate()
            .filter_map(|(number, request)| match &mut request.verdict {
                Some(Verdict::Issued(token)) => Some((number, token)),
                _ => None,
            })
    }

    /// The family that the new token joins.
    pub fn sign_in(&mut self, number: usize) -> Result<usize, Verdict> {
        if self.requests[number].password.as_ref() != Some(&self.password) {
            self.wrong_in_a_row.push(number);
            return Err(Verdict::WrongPassword);
        }
        if self.is_locked() {
            return Err(Verdict::Refused);
        }
        self.wrong_in_a_row.clear();
        Ok(number)
    }

    /// Refuses only a refresh token that was spent before.
    pub fn redeem(&mut self, spent: usize) -> Result<usize, Verdict> {
        let (_, token) = self.tokens().find(|(number, _)| *number == spent).unwrap();
        let family = token.family;
        if !std::mem::replace(&mut token.is_refreshed, true) {
            return Ok(family);
        }
        self.tokens()
            .for_each(|(_, token)| token.is_ended_by_reuse |= token.family == family);
        Err(Verdict::Refused)
    }
}
