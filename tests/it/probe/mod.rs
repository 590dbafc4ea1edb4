//! `probe`, through the real binary, against each behaviour of the sandbox. No database takes part.

mod cleanup;
mod idle;
mod judging;
mod network;
mod outages;
mod report;
mod revocation;
mod witness;

use std::fs;
use std::process::Command;

use sei_token_broker::internal::sandbox::{Counters, Options, Sandbox};
use tempfile::TempDir;

use crate::harness::*;

const API: &[&str] = &["--api-path", "/v1/investors"];
const PASSWORD_GRANT: (&str, &str) = ("grant_type", "password");

struct Rig {
    sei: Sandbox,
    clock: Clock,
    credentials: Credentials,
    /// The registration.
    app: Value,
    folder: TempDir,
}

/// A run with `--json` that has ended.
struct Run {
    code: i32,
    report: Value,
}

fn revocations(fault: Fault) -> Rule {
    Rule::token(fault).grant(Grant::InvalidateToken)
}

impl Rig {
    fn start() -> Self {
        Self::with_tls(Tls::Off)
    }

    fn with_tls(tls: Tls) -> Self {
        let clock = Clock::system();
        let options = Options {
            clock: clock.clone(),
            tls,
            ..Options::default()
        };
        let (sei, folder) = (Sandbox::start(options).unwrap(), TempDir::new().unwrap());
        fs::write(folder.path().join("ca.pem"), sei.ca_pem()).unwrap();
        let credentials = Credentials::issue(&sei);
        let app =
            json!({"name": "investors", "token_url": sei.token_url(), "credentials": credentials});
        Self {
            sei,
            clock,
            credentials,
            app,
            folder,
        }
    }

    fn behaving(behaviour: Value) -> Self {
        let rig = Self::start();
        rig.sei
            .set_behaviour(serde_json::from_value(behaviour).unwrap());
        rig
    }

    fn with(mut self, (field, value): (&str, impl Into<Value>)) -> Self {
        self.app[field] = value.into();
        self
    }

    /// Strikes those of a rule's requests that come after the first `spared`.
    fn strike_after(&self, spared: u32, rule: impl Fn(Fault) -> Rule, fault: Fault) {
        self.sei
            .inject(rule(Fault::Amend(Default::default())).times(spared));
        self.sei.inject(rule(fault));
    }

    /// Ends every token while the answer to a revocation, after the first `spared`, is held back.
    async fn probe_ending_all_at_revocation(&self, spared: u32) -> Run {
        self.sei
            .inject(revocations(Fault::DelayMs(0)).times(spared));
        self.sei.inject(revocations(Fault::Hold));
        let probe = self.spawn(API);
        eventually("a revocation is held", async || {
            self.counters().of(Grant::InvalidateToken).accepted > spared.into()
        })
        .await;
        self.clock.advance(minutes(31));
        self.sei.release();
        self.finish(probe).await
    }

    fn command(&self, args: &[&str]) -> Command {
        fs::write(self.folder.path().join("app.json"), self.app.to_string()).unwrap();
        let mut command = Binary::command(&["probe", "-f", "app.json"]);
        if !args.contains(&"--revocation-wait") {
            command.args(["--revocation-wait", "1ms"]);
        }
        command
            .args(args)
            .current_dir(self.folder.path())
            .env("BROKER_ALLOWED_UPSTREAMS", self.sei.url())
            .env("BROKER_UPSTREAM_TIMEOUT", "50s")
            .env("BROKER_UPSTREAM_CA_FILE", "ca.pem");
        command
    }

    fn spawn(&self, args: &[&str]) -> Binary {
        Binary::spawn(self.command(args).arg("--json"))
    }

    async fn probe(&self, args: &[&str]) -> Run {
        self.finish(self.spawn(args)).await
    }

    async fn probe_with(&self, variable: &str, value: &str) -> Run {
        self.finish(Binary::spawn(
            self.command(API).arg("--json").env(variable, value),
        ))
        .await
    }

    async fn finish(&self, binary: Binary) -> Run {
        let (code, stdout, _) = self.output(binary).await;
        let report: Value = serde_json::from_str(&stdout).expect("only JSON on standard output");
        assert_eq!(code, i32::from(report["ok"] != true), "{report:#}");
        Run { code, report }
    }

    /// The exit code, standard output and standard error. No run may print a secret or an escape.
    async fn output(&self, mut binary: Binary) -> (i32, String, String) {
        let code = binary.wait().await.code().unwrap();
        let all = binary.stdout() + &binary.logs();
        for secret in json!(self.credentials).as_object().unwrap().values() {
            assert!(!all.contains(secret.as_str().unwrap()), "{all}");
        }
        // The sandbox forgets dead tokens, but they all have this length.
        let mut words = all.split(|c: char| !c.is_ascii_alphanumeric());
        assert!(words.all(|word| word.len() != 28), "{all}");
        assert!(
            !all.contains(|c: char| c.is_control() && c != '\n'),
            "{all:?}"
        );
        (code, binary.stdout(), binary.logs())
    }

    fn counters(&self) -> Counters {
        self.sei.counters()
    }

    fn live_tokens(&self) -> Vec<String> {
        self.sei.live_tokens(&self.credentials.app_key)
    }

    fn live_refresh_tokens(&self) -> usize {
        self.sei
            .live_refresh_tokens(&self.credentials.app_key)
            .len()
    }
}

impl Run {
    fn step(&self, name: &str) -> &Value {
        let steps = self.report["steps"].as_array().unwrap();
        steps.iter().find(|step| step["step"] == name).unwrap()
    }

    /// `phrase` is in the step's detail or its next step.
    #[track_caller]
    fn expect(&self, name: &str, outcome: &str, phrase: &str) -> &Self {
        let step = self.step(name);
        assert_eq!(step["outcome"], outcome, "{step:#}\nin {:#}", self.report);
        assert_says(&format!("{} {}", step["detail"], step["next_step"]), phrase);
        self
    }

    #[track_caller]
    fn exits(&self, code: i32) -> &Self {
        assert_eq!(self.code, code, "{:#}", self.report);
        self
    }

    #[track_caller]
    fn assumes(&self, start: &str, outcome: &str) -> &Self {
        let mut all = self.report["assumptions"].as_array().unwrap().iter();
        let one = all.find(|one| one["assumption"].as_str().unwrap().starts_with(start));
        assert_eq!(one.unwrap()["outcome"], outcome, "{start}");
        self
    }

    fn cause(&self, name: &str) -> &Value {
        &self.step(name)["upstream"]["cause"]
    }
}
