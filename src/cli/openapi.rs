//! `openapi`

pub(super) fn run() -> anyhow::Result<()> {
    super::say(crate::api::specification().to_pretty_json()?)
}
