//! What an error says in plain English, for when it has no code that we know.

/// Left out, so that "the username or password is not valid" reads as "password not valid".
const FILLERS: &[&str] = &[
    "a", "and", "are", "been", "has", "have", "is", "name", "or", "the", "user", "username", "was",
    "were", "your",
];
const CREDENTIALS: &[&str] = &["password", "credential", "credentials"];
const SIGN_IN: &[&str] = &["login", "logon", "sign in", "authentication"];
const WRONG: &[&str] = &[
    "wrong",
    "incorrect",
    "invalid",
    "bad",
    "expired",
    "mismatch",
    "not valid",
    "not correct",
    "does not match",
    "do not match",
];
const LOCKED: &[&str] = &[
    "locked",
    "temporarily locked",
    "blocked",
    "disabled",
    "suspended",
];
const DEAD: &[&str] = &[
    "expired",
    "invalid",
    "unknown",
    "not found",
    "no such",
    "already revoked",
    "already expired",
    "already invalidated",
];
const THROTTLED: &[&str] = &[
    "too many requests",
    "rate limit",
    "rate limited",
    "quota exceeded",
    "quota violation",
    "spike arrest",
];
const OUTAGE: &[&str] = &[
    "unavailable",
    "temporary",
    "transient",
    "timeout",
    "timed out",
    "try again later",
    "maintenance",
    "internal error",
    "server error",
    "bad gateway",
];

/// Words in lower case, each between spaces.
pub struct Wording(String);

impl Wording {
    /// Splits codes too: `InvalidPassword` and `invalid_password` are both two words.
    pub fn of<'a>(texts: impl IntoIterator<Item = &'a str>) -> Self {
        let mut spaced = String::new();
        for text in texts {
            let mut previous = ' ';
            for letter in text.chars().chain([' ']) {
                if previous.is_ascii_lowercase() && letter.is_ascii_uppercase() {
                    spaced.push(' ');
                }
                spaced.push(letter.to_ascii_lowercase());
                previous = letter;
            }
        }
        let words: Vec<_> = spaced
            .split(|letter: char| !letter.is_ascii_alphabetic())
            .filter(|word| !word.is_empty() && !FILLERS.contains(word))
            .collect();
        Self(format!(" {} ", words.join(" ")))
    }

    pub fn blames_the_account(&self) -> bool {
        self.calls(CREDENTIALS, WRONG)
            || self.calls(SIGN_IN, &["failed", "failure", "denied"])
            || self.calls(&["account"], LOCKED)
            || self.has("locked out")
    }

    pub fn calls_the_token_dead(&self) -> bool {
        self.calls(&["token", "access token", "refresh token"], DEAD) || self.has("already revoked")
    }

    pub fn tells_of_throttling(&self) -> bool {
        THROTTLED.iter().any(|phrase| self.has(phrase))
    }

    pub fn tells_of_an_outage(&self) -> bool {
        OUTAGE.iter().any(|phrase| self.has(phrase))
    }

    /// Whether one of `things` stands next to one of `states`, on either side.
    fn calls(&self, things: &[&str], states: &[&str]) -> bool {
        things.iter().any(|thing| {
            states.iter().any(|state| {
                self.has(&format!("{thing} {state}")) || self.has(&format!("{state} {thing}"))
            })
        })
    }

    fn has(&self, phrase: &str) -> bool {
        self.0.contains(&format!(" {phrase} "))
    }
}
