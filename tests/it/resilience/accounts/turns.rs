//! Mints on one account take turns only until one has just proved the password.

use super::*;

/// Far below what two replicas allow a tenant, and far above one at a time.
const MANY: u64 = 10;

/// Gives every read the time to reach SEI, if anything would let it.
async fn polls_go_by(account: &Account) {
    let polls = async || {
        let stats: String = account.redis_command(&["INFO", "commandstats"]).await;
        let calls = stats.split_once("cmdstat_xrange:calls=").unwrap().1;
        calls.split(',').next().unwrap().parse::<usize>().unwrap()
    };
    let enough = polls().await + 4 * account.replicas.len();
    eventually("the replicas have polled", async || polls().await >= enough).await;
}

async fn one_goes_first_and_the_rest_together(account: &Account) {
    account.sei.reset_counters();
    // Unlike a hold, a delay goes on striking after a release.
    account.sei.inject(Rule::token(Fault::DelayMs(u32::MAX)));
    let sei_holds = async |mints| {
        let enough = async || account.sei.counters().waiting >= mints;
        eventually(&format!("SEI holds {mints} mints"), enough).await;
    };

    tokio::join!(account.all_are_served(&account.apps), async {
        sei_holds(1).await;
        polls_go_by(account).await;
        assert_eq!(account.sei.counters().peak_in_flight, 1);

        account.sei.release();

        sei_holds(MANY).await;
        account.sei.clear_faults();
    });

    assert_eq!(account.sei.counters().mints, account.apps.len() as u64);
}

#[tokio::test]
async fn forty_cold_apps_wait_for_one_mint_and_then_mint_together() {
    one_goes_first_and_the_rest_together(&Account::cold(2, 40).await).await;
}

#[tokio::test]
async fn a_password_that_was_proved_long_ago_is_proved_again_first() {
    one_goes_first_and_the_rest_together(&Account::proved(2, 40).await).await;
}
