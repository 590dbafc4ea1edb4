//! The budget of file descriptors, which keeps any one use from taking them all.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// More would serve no purpose, and macOS refuses a soft limit that is infinite.
const ENOUGH: u64 = 1 << 20;
const ENOUGH_FOR_MACOS: u64 = 10_240;
/// For the stores, mints and the process itself, unless that is over three sixteenths.
const RESERVE: usize = 1024;
/// Each holds some tens of kilobytes.
const MOST_KEPT: usize = 16_384;

#[derive(Clone, Copy)]
pub(crate) struct Capacity {
    pub descriptors: usize,
}

impl Capacity {
    /// Raises the soft limit as far as the hard one allows. It is low only for the sake of
    /// `select`, which nothing here uses.
    pub fn claim() -> Self {
        let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
        let (current, hard) = (current.unwrap_or(ENOUGH), maximum.unwrap_or(ENOUGH));
        let raise = |&soft: &u64| {
            let current = Some(soft);
            setrlimit(Resource::Nofile, Rlimit { current, maximum }).is_ok()
        };
        let wishes = [ENOUGH, ENOUGH_FOR_MACOS].map(|wish| wish.min(hard));
        let raised = wishes
            .into_iter()
            .filter(|&soft| soft > current)
            .find(raise);
        Self {
            descriptors: raised.unwrap_or(current).min(ENOUGH) as usize,
        }
    }

    /// Clients' connections. Proxied calls can hold only half of these.
    pub fn connections(self) -> usize {
        self.descriptors / 2
    }

    /// Each also holds one connection to the upstream.
    pub fn proxied_calls(self) -> usize {
        self.descriptors / 4
    }

    /// What is left beside this many calls is for connections that stay open for the next call.
    pub fn kept_upstream_connections(self, calls: usize) -> usize {
        let reserve = RESERVE.min(self.descriptors * 3 / 16);
        let taken = self.connections() + calls + reserve;
        self.descriptors.saturating_sub(taken).min(MOST_KEPT)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_calls_and_clients_cannot_use_keeps_connections_open() {
        for (descriptors, kept) in [(1024, 64), (20_000, 4880), (1 << 20, MOST_KEPT)] {
            let capacity = Capacity { descriptors };
            let calls = capacity.proxied_calls().min(4096);
            assert_eq!(capacity.kept_upstream_connections(calls), kept);
        }
    }
}
