//! Whose turn it is on a connection: the client's to send, or ours to answer.

use std::cell::Cell;

use super::position::Position;

/// How far a connection's current request has got.
#[derive(Default)]
pub(super) struct Turn {
    pub position: Cell<Position>,
    pub answer: Cell<Answer>,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Answer {
    #[default]
    Due,
    Leaving,
    Sent,
}

impl Turn {
    /// The request is whole, so any delay is ours.
    pub fn awaits_answer(&self) -> bool {
        (self.position.get(), self.answer.get()) == (Position::End, Answer::Due)
    }

    pub fn admit(&self, bytes: &[u8]) -> usize {
        let mut position = self.position.get();
        let length = position.advance(bytes);
        self.position.set(position);
        length
    }

    /// Starts the next turn if this one is over. Tells whether more may be read.
    pub fn move_on(&self) -> bool {
        if (self.position.get(), self.answer.get()) == (Position::End, Answer::Sent) {
            self.position.set(Position::Start);
            self.answer.set(Answer::Due);
        }
        !matches!(self.position.get(), Position::AfterHead | Position::End)
    }
}
