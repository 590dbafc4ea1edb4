//! Feeds libFuzzer's inputs to the parser that `PARSER` names.

#![no_main]

use std::sync::LazyLock;

use sei_token_broker::{FUZZ_TARGETS, FuzzTarget};

static TARGET: LazyLock<FuzzTarget> = LazyLock::new(|| {
    let wanted = std::env::var("PARSER").unwrap_or_default();
    let found = FUZZ_TARGETS.into_iter().find(|(name, _)| *name == wanted);
    found.expect("PARSER must name a folder of fuzz/seeds").1
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    TARGET(input);
});
