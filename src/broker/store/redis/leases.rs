//! Leases in Redis. `lease` holds the owner for one term. `lease-fence` outlasts it, and holds the
//! last fence granted, followed by its owner until that releases it.

use async_trait::async_trait;

use super::{COPY_TTL, Redis, Script, millis};
use crate::broker::policy::Fence;
use crate::broker::store::{Claim, ClaimAnswer, LeaseStore};

/// Takes the owner, the fence, the term, and how long to keep the fence. A lease with more than a
/// term left is from before a change of Redis's clock.
const CLAIM: Script = Script {
    keys: &["lease", "lease-fence", "token-fence", "setback-fence"],
    source: "
        local holder, last, minted, failed = unpack(redis.call('MGET', unpack(KEYS)))
        if holder and holder ~= ARGV[1] then
            local left = redis.call('PTTL', KEYS[1])
            if left >= 0 and left <= tonumber(ARGV[3]) then return {0, 0} end
        end
        local function number(text) return tonumber(string.match(text or '', '^%d+')) or 0 end
        local highest = math.max(number(last), number(minted), number(failed))
        local fence, ours = tonumber(ARGV[2]), ARGV[2] .. ' ' .. ARGV[1]
        if highest > fence or highest == fence and last ~= ours then return {0, highest} end
        redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[3])
        redis.call('SET', KEYS[2], ours, 'PX', ARGV[4])
        return {1, 0}",
};

/// Takes the owner, the fence, and how long to keep the fence.
const RELEASE: Script = Script {
    keys: &["lease", "lease-fence"],
    source: "
        local holder, last = unpack(redis.call('MGET', unpack(KEYS)))
        if holder == ARGV[1] then redis.call('DEL', KEYS[1]) end
        if last == ARGV[2] .. ' ' .. ARGV[1] then
            redis.call('SET', KEYS[2], ARGV[2], 'PX', ARGV[3])
        end",
};

#[async_trait]
impl LeaseStore for Redis {
    async fn claim(&self, claim: &Claim<'_>) -> Option<ClaimAnswer> {
        let mut script = CLAIM.on(claim.subject);
        script.arg(claim.owner.to_string()).arg(claim.fence.0);
        script.arg(millis(claim.term)).arg(millis(COPY_TTL));
        Some(match self.link.run(&script).await? {
            (true, _) => ClaimAnswer::Granted,
            (false, 0) => ClaimAnswer::Busy,
            (false, highest) => ClaimAnswer::Superseded(Fence(highest)),
        })
    }

    async fn release(&self, claim: &Claim<'_>) {
        let mut script = RELEASE.on(claim.subject);
        script.arg(claim.owner.to_string()).arg(claim.fence.0);
        self.link.run::<()>(script.arg(millis(COPY_TTL))).await;
    }
}
