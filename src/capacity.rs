//! The budget of file descriptors, which keeps any one use from taking them all.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// More would serve no purpose, and macOS refuses a soft limit that is infinite.
const ENOUGH: u64 = 1 << 20;
const ENOUGH_FOR_MACOS: u64 = 10_240;

/// What is left over, three sixteenths, is for the stores, mints and the process itself.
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

    /// Connections to upstreams that stay open for the next proxied call.
    pub fn kept_upstream_connections(self) -> usize {
        self.descriptors / 16
    }
}
