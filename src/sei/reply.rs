//! An HTTP answer from the token service, and what any such answer tells, good or bad.

use std::time::Duration;

use chrono::DateTime;
use http::header::{AsHeaderName, DATE, RETRY_AFTER, WWW_AUTHENTICATE};
use http::{HeaderMap, StatusCode};

use super::error_body::ErrorBody;
use super::redact::{Redactor, WITHHELD};
use super::{Cause, Failure, says_token_is_dead, sloppy_json};
use crate::clock::Clock;
use crate::text;

/// One mistaken header must not silence an app for a day.
const MAX_RETRY_AFTER: Duration = Duration::from_secs(15 * 60);

pub(super) struct Reply {
    pub status: StatusCode,
    pub headers: HeaderMap,
    /// Without any compression.
    pub body: Vec<u8>,
}

impl Reply {
    /// What SEI support asks for.
    pub fn tracking_id(&self, redactor: &Redactor) -> Option<String> {
        redactor.identifier(self.header("requesttrackingid")?)
    }

    /// Reads the answer to a revocation. A token that was already dead is as good as revoked.
    pub fn revoked(&self, redactor: &Redactor) -> Result<Option<String>, Failure> {
        let challenge = self.header(WWW_AUTHENTICATE);
        // A revocation, unlike an API call, may report an unknown token as not found.
        let status = if self.status == StatusCode::NOT_FOUND {
            StatusCode::BAD_REQUEST
        } else {
            self.status
        };
        let is_dead = match status.is_success() {
            true => ErrorBody::read(&sloppy_json::read(&self.body)).confirms_revocation(),
            false => says_token_is_dead(status.as_u16(), challenge, &self.body),
        };
        if is_dead {
            Ok(self.tracking_id(redactor))
        } else {
            Err(self.failure(redactor))
        }
    }

    /// Reads the answer as an error.
    pub fn failure(&self, redactor: &Redactor) -> Failure {
        let text = text::decode_lossy(&self.body);
        let body = sloppy_json::parse(&text);
        let error = ErrorBody::read(&body);
        let failure = self.failure_by(error.cause(self.status.as_u16()), redactor);
        if redactor.is_disguised_by_parsing(&text) {
            let message = Some(WITHHELD.into());
            return Failure { message, ..failure };
        }
        // A firewall's page helps an admin, but a success that we cannot parse may hold a token.
        let message = if body.is_null() && !self.status.is_success() {
            // In a coding that we did not undo, a secret would not be found.
            redactor.message(&text).filter(|_| !text::is_binary(&text))
        } else {
            redactor.message(&error.text)
        };
        Failure {
            code: error.code.and_then(|code| redactor.identifier(code)),
            tracking_id: failure
                .tracking_id
                .or_else(|| redactor.identifier(error.tracking_id?)),
            message,
            ..failure
        }
    }

    /// A failure for which the body has no explanation.
    pub fn failure_by(&self, cause: Cause, redactor: &Redactor) -> Failure {
        Failure {
            status: Some(self.status.as_u16()),
            tracking_id: self.tracking_id(redactor),
            retry_after: self.retry_after().map(|wait| wait.min(MAX_RETRY_AFTER)),
            ..Failure::of(cause)
        }
    }

    /// RFC 9110 §10.2.3: seconds, or a date, which is measured on the upstream's clock if it tells.
    fn retry_after(&self) -> Option<Duration> {
        let text = self.header(RETRY_AFTER)?.trim();
        if !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit()) {
            return Some(text.parse().map_or(Duration::MAX, Duration::from_secs));
        }
        let date = |text| {
            DateTime::parse_from_rfc2822(text)
                .ok()
                .map(|date| date.to_utc())
        };
        let now = self
            .header(DATE)
            .and_then(date)
            .unwrap_or_else(|| Clock::system().utc());
        (date(text)? - now).to_std().ok()
    }

    pub fn header(&self, name: impl AsHeaderName) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::json;

    use super::*;
    use crate::secret::Secret;
    use crate::sei::testing::{APP_KEY, any_body, redactor, reply};

    #[test]
    fn an_error_keeps_its_code_tracking_id_and_redacted_text() {
        let body = json!({
            "code": "gateway.authentication.failure", "trackingId": "in-body",
            "message": format!("Unknown {APP_KEY}"), "errors": [{"reason": "Why"}],
        });
        let mut reply = reply(401, &body);
        let failure = reply.failure(&redactor());
        assert_eq!(failure.status, Some(401));
        assert_eq!(failure.code.unwrap(), "gateway.authentication.failure");
        assert_eq!(
            failure.message.unwrap(),
            "[withheld, as it quotes a secret]"
        );
        assert_eq!(failure.tracking_id.unwrap(), "in-body");

        reply
            .headers
            .insert("requesttrackingid", "in-header".parse().unwrap());
        assert_eq!(reply.failure(&redactor()).tracking_id.unwrap(), "in-header");
    }

    #[test]
    fn a_page_is_quoted_unless_it_came_as_a_success() {
        let message = |status| {
            reply(status, "<h1>No\r\n entry</h1>")
                .failure(&redactor())
                .message
        };
        assert_eq!(message(403).unwrap(), "<h1>No entry</h1>");
        assert_eq!(message(200), None);
    }

    #[test]
    fn a_secret_is_kept_out_of_a_page_a_code_and_a_tracking_id() {
        let mut in_header = reply(401, "");
        in_header
            .headers
            .insert("requesttrackingid", APP_KEY.parse().unwrap());
        for reply in [
            reply(403, format!("<p>Unknown {APP_KEY}</p>")),
            reply(401, json!({"code": APP_KEY})),
            reply(401, json!({"trackingId": APP_KEY})),
            in_header,
        ] {
            let stored = json!(reply.failure(&redactor())).to_string();
            assert!(!stored.contains(APP_KEY), "{stored}");
        }
    }

    #[test]
    fn a_page_in_an_unknown_coding_is_not_quoted() {
        let wide: String = APP_KEY
            .chars()
            .flat_map(|c| [c, '\0', '\0', '\0'])
            .collect();
        let failure = reply(400, format!("Échec {wide}")).failure(&redactor());
        assert_eq!(failure.message, None);
    }

    #[test]
    fn parsing_gives_away_no_part_of_a_secret_that_was_not_escaped() {
        for secret in [
            r"Xy\q7Lm\tZp9Rw2",
            r"Xy7Lm\\k",
            r#"Xy7Lm","k":"q"#,
            r#"Xy7LmZp9Rw2"}k"#,
        ] {
            let redactor = redactor().and([&Secret::new(secret)]);
            for field in ["error", "message"] {
                let failure = reply(401, format!(r#"{{"{field}":"{secret}"}}"#)).failure(&redactor);
                assert_eq!(
                    (failure.code, failure.message),
                    (None, Some(WITHHELD.into()))
                );
            }
        }
    }

    #[test]
    fn retry_after_is_seconds_or_a_date_and_is_bounded() {
        for (header, seconds) in [
            ("7", Some(7)),
            ("99999999999999999999999", Some(900)),
            ("Sun, 06 Nov 1994 08:50:00 GMT", Some(60)),
            ("Sun, 06 Nov 1994 08:00:00 GMT", None),
            ("-1", None),
        ] {
            let mut reply = reply(429, "");
            reply
                .headers
                .insert(DATE, "Sun, 06 Nov 1994 08:49:00 GMT".parse().unwrap());
            reply.headers.insert(RETRY_AFTER, header.parse().unwrap());
            assert_eq!(
                reply.failure(&redactor()).retry_after,
                seconds.map(Duration::from_secs)
            );
        }
    }

    #[test]
    fn revoking_a_dead_token_succeeds() {
        for (status, message, revoked) in [
            (204, "", true),
            (401, "Access Token expired", true),
            (404, "Invalid Access Token", true),
            (404, "No such path", false),
            (401, "Gateway Authentication Failed", false),
        ] {
            let outcome = reply(status, json!({"message": message})).revoked(&redactor());
            assert_eq!(outcome.is_ok(), revoked, "{status} {message}");
        }
    }

    #[test]
    fn a_success_that_says_it_failed_revokes_nothing_unless_the_token_was_dead() {
        for (body, revoked) in [
            (json!({"status": "revoked", "error": null}), true),
            (json!({"error": "invalid_token"}), true),
            (
                json!({"status": "error", "msg": "Access Token expired"}),
                true,
            ),
            (json!({"success": false, "msg": "Token not found"}), true),
            (json!({"ok": false, "msg": "It was already revoked"}), true),
            (json!({"status": "error"}), false),
            (json!({"code": "gateway.authentication.failure"}), false),
            (
                json!({"msg": "Cannot revoke token: invalid credentials"}),
                false,
            ),
            (json!({"code": 503, "msg": "Token not found"}), false),
        ] {
            let outcome = reply(200, &body).revoked(&redactor());
            assert_eq!(outcome.is_ok(), revoked, "{body}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded(128))]

        #[test]
        fn no_error_carries_a_secret_or_a_nul(status in 200..600_u16, body in any_body()) {
            let stored = json!(reply(status, body).failure(&redactor())).to_string();
            prop_assert!(!stored.contains(APP_KEY) && !stored.contains("\\u0000"), "{}", stored);
        }
    }
}
