//! Shares one worker's time among the credentials that its requests bear.
//!
//! The event loop serves whatever is ready before it looks for more, so a request would wait behind
//! one from each connection of a flood. Here a credential begins only a few requests in each round
//! of the loop, and its others wait for later rounds. Nothing is refused.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::hash::BuildHasher;
use std::rc::Rc;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use foldhash::quality::RandomState;
use tokio::sync::oneshot;
use tokio::task::yield_now;

const PER_ROUND: usize = 4;
/// Bounds the counts that are kept when no credential uses up its round.
const MAX_CREDENTIALS: usize = 256;
/// Rounds cost throughput, so a credential that has had the worker to itself for this long has none.
const ALONE_AFTER: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct RoundRobin {
    /// Credentials are secrets, so only their hashes are kept. Two that collide share a line.
    hasher: RandomState,
    round: Rc<RefCell<Round>>,
}

#[derive(Default)]
struct Round {
    lines: HashMap<u64, Line>,
    last_credential: Option<u64>,
    shared_at: Option<Instant>,
    /// Whether a task is there to begin the next.
    is_ending: bool,
}

#[derive(Default)]
struct Line {
    begun: usize,
    waiting: VecDeque<oneshot::Sender<()>>,
}

impl RoundRobin {
    /// What a request must wait for, unless it may begin at once.
    pub fn enter(&self, credential: &[u8]) -> Option<oneshot::Receiver<()>> {
        let credential = self.hasher.hash_one(credential);
        let round = &mut *self.round.borrow_mut();
        if !round.is_shared(credential) {
            return None;
        }
        let line = round.lines.entry(credential).or_default();
        let place = line.enter();
        if (line.begun == PER_ROUND || round.lines.len() == MAX_CREDENTIALS) && !round.is_ending {
            round.is_ending = true;
            actix_web::rt::spawn(run_rounds(self.round.clone()));
        }
        place
    }
}

async fn run_rounds(round: Rc<RefCell<Round>>) {
    while round.borrow().is_ending {
        // Tokio resumes this only after it has looked for ready sockets.
        yield_now().await;
        let round = &mut *round.borrow_mut();
        round.lines.retain(|_, line| line.move_up());
        round.is_ending = !round.lines.is_empty();
    }
}

impl Round {
    fn is_shared(&mut self, credential: u64) -> bool {
        let last = self.last_credential.replace(credential);
        if last.is_some_and(|last| last != credential) {
            self.shared_at = Some(Instant::now());
        } else {
            self.shared_at.take_if(|at| at.elapsed() > ALONE_AFTER);
        }
        self.shared_at.is_some()
    }
}

impl Line {
    fn enter(&mut self) -> Option<oneshot::Receiver<()>> {
        if self.begun < PER_ROUND {
            self.begun += 1;
            return None;
        }
        let (call, place) = oneshot::channel();
        self.waiting.push_back(call);
        Some(place)
    }

    /// Begins a new round with the first who are still waiting. Tells whether there were any.
    fn move_up(&mut self) -> bool {
        let calls = std::iter::from_fn(|| self.waiting.pop_front());
        self.begun = calls
            .filter_map(|call| call.send(()).ok())
            .take(PER_ROUND)
            .count();
        self.begun > 0
    }
}
