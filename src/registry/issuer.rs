//! Issuers: the identity providers whose JWTs the broker accepts.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use utoipa::ToSchema;

use super::{Change, Error, Filter, IfMatch, Line, Patch, Record, Registry, Result, Version};
use crate::audit::{Action, Origin};
use crate::config::is_fetchable;
use crate::id::IssuerId;
use crate::name::Name;

#[derive(Serialize, sqlx::FromRow, ToSchema)]
#[schema(as = IssuerSettings)]
pub(crate) struct Issuer {
    #[serde(skip)]
    pub id: IssuerId,
    pub name: Name,
    pub issuer: Line,
    pub audience: Line,
    pub jwks_url: Option<Line>,
    #[schema(value_type = Option<Object>)]
    pub jwks: Option<Value>,
    pub ca: Option<String>,
    pub client_id: Option<Line>,
    pub scope: Option<Line>,
    pub created_at: DateTime<Utc>,
    #[serde(skip)]
    pub version: i64,
}

/// With neither `jwks_url` nor `jwks`, the keys are found by OpenID Connect discovery.
///
/// They are fetched only over `https` or on loopback, within 5 seconds, 1 MiB and three redirects on
/// the same origin. The first 100 usable keys count: RSA of 2,048 to 8,192 bits for RS256 to RS512
/// and PS256 to PS512, P-256 for ES256, P-384 for ES384, and Ed25519 for EdDSA. P-521 is not
/// supported. A key's `alg` narrows that, and its `use`, if it has one, must be `sig` or `jwt-svid`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({
    "name": "cluster",
    "issuer": "https://kubernetes.default.svc.cluster.local",
    "audience": "sei-token-broker",
    // The private half of this key was never kept, so the example lets nobody in.
    "jwks": {"keys": [{
        "kid": "replace-this-key", "kty": "EC", "crv": "P-256",
        "x": "UOCf8Wp8QuVibXtEiYC0cpW-usHGWgT89cECyU3j0K4",
        "y": "wYwpevxOfhNq7vjSFX2kz2FvTK-YzR854rDg1zrq_tQ",
    }]},
}))]
pub(crate) struct NewIssuer {
    name: Name,
    /// The `iss` claim, exactly.
    issuer: Line,
    /// What the `aud` claim must be or contain.
    audience: Line,
    jwks_url: Option<Line>,
    /// A JWK Set of public keys, or one JWK.
    #[schema(value_type = Option<Object>)]
    jwks: Option<Value>,
    /// PEM roots to trust, beside the system's, when fetching keys.
    ca: Option<String>,
    /// A public client of the broker's own. With it, the pages offer single sign-on here.
    client_id: Option<Line>,
    /// What single sign-on asks for beside `openid`. By default, `profile email`.
    scope: Option<Line>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"audience": "sei-token-broker"}))]
pub(crate) struct IssuerPatch {
    #[serde(default)]
    #[schema(value_type = Line)]
    issuer: Patch<Line>,
    #[serde(default)]
    #[schema(value_type = Line)]
    audience: Patch<Line>,
    #[serde(default)]
    #[schema(value_type = Option<Line>)]
    jwks_url: Patch<Line>,
    #[serde(default)]
    #[schema(value_type = Option<Object>)]
    jwks: Patch<Value>,
    #[serde(default)]
    #[schema(value_type = Option<String>)]
    ca: Patch<String>,
    #[serde(default)]
    #[schema(value_type = Option<Line>)]
    client_id: Patch<Line>,
    #[serde(default)]
    #[schema(value_type = Option<Line>)]
    scope: Patch<Line>,
}

impl Record for Issuer {
    const KIND: &'static str = "issuer";
    const SELECT: &'static str = "SELECT t.* FROM issuers t";

    fn sort_key(&self) -> String {
        self.name.to_string()
    }

    fn version(&self) -> Version {
        Version::new(self.id.0, self.version)
    }
}

impl Issuer {
    fn check_source(&self) -> Result<()> {
        const FETCHABLE: &str = "must be an https URL (http only on loopback) with no password";
        match (&self.jwks, &self.jwks_url) {
            (Some(_), Some(_)) => Err(Error::invalid("jwks", "cannot be given with `jwks_url`")),
            (None, Some(url)) if !is_fetchable(url) => Err(Error::invalid("jwks_url", FETCHABLE)),
            (None, None) if !is_fetchable(&self.issuer) => Err(Error::invalid(
                "issuer",
                format!("{FETCHABLE}, unless `jwks_url` or `jwks` is given"),
            )),
            _ if self.client_id.is_some() && !is_fetchable(&self.issuer) => Err(Error::invalid(
                "issuer",
                format!("{FETCHABLE}, since `client_id` needs its discovery document"),
            )),
            _ => Ok(()),
        }
    }
}

/// Judges `jwks` and `ca`, which the registry stores but does not understand.
type KeyCheck = fn(Option<&Value>, Option<&str>) -> Result<()>;

impl Registry {
    pub async fn create_issuer(
        &self,
        new: NewIssuer,
        check_keys: KeyCheck,
        origin: &Origin,
    ) -> Result<Issuer> {
        let issuer = Issuer {
            id: IssuerId::random(),
            name: new.name,
            issuer: new.issuer,
            audience: new.audience,
            jwks_url: new.jwks_url,
            jwks: new.jwks,
            ca: new.ca,
            client_id: new.client_id,
            scope: new.scope,
            created_at: self.clock.now().utc_seconds(),
            version: 1,
        };
        check_keys(issuer.jwks.as_ref(), issuer.ca.as_deref())?;
        self.change(origin, async |change| {
            let same_name = Filter::named(&issuer.name);
            change.ensure_free::<Issuer>(same_name).await?;
            save(change, &issuer).await?;
            Ok(change.saved(Action::IssuerCreated, None, issuer))
        })
        .await
    }

    pub async fn update_issuer(
        &self,
        name: &Name,
        patch: IssuerPatch,
        check_keys: KeyCheck,
        if_match: &IfMatch,
        origin: &Origin,
    ) -> Result<Issuer> {
        self.change(origin, async |change| {
            let before: Issuer = change.target(Filter::named(name), if_match).await?;
            let after = Issuer {
                name: before.name.clone(),
                issuer: patch.issuer.required("issuer", before.issuer.clone())?,
                audience: patch
                    .audience
                    .required("audience", before.audience.clone())?,
                jwks_url: patch.jwks_url.optional(before.jwks_url.clone()),
                jwks: patch.jwks.optional(before.jwks.clone()),
                ca: patch.ca.optional(before.ca.clone()),
                client_id: patch.client_id.optional(before.client_id.clone()),
                scope: patch.scope.optional(before.scope.clone()),
                version: before.version + 1,
                ..before
            };
            // An earlier release may have stored keys or a `ca` that this one would refuse.
            let new_keys = after.jwks.as_ref().filter(|_| after.jwks != before.jwks);
            let new_ca = after.ca.as_deref().filter(|_| after.ca != before.ca);
            check_keys(new_keys, new_ca)?;
            save(change, &after).await?;
            Ok(change.saved(Action::IssuerUpdated, Some(&before), after))
        })
        .await
    }

    pub async fn delete_issuer(
        &self,
        name: &Name,
        if_match: &IfMatch,
        origin: &Origin,
    ) -> Result<()> {
        self.change(origin, async |change| {
            let issuer: Issuer = change.target(Filter::named(name), if_match).await?;
            let delete = sqlx::query("DELETE FROM issuers WHERE id = $1").bind(issuer.id);
            match delete.execute(change.db()).await {
                Ok(_) => Ok(((), change.event_about(Action::IssuerDeleted, &issuer))),
                Err(sqlx::Error::Database(error)) if error.is_foreign_key_violation() => {
                    Err(Error::Conflict(
                        "identities or identity scopes still name this issuer; remove them first"
                            .into(),
                    ))
                }
                Err(error) => Err(error.into()),
            }
        })
        .await
    }
}

async fn save(change: &mut Change, issuer: &Issuer) -> Result<()> {
    issuer.check_source()?;
    // An ID token would count for the other, and so get the rights of its operators.
    let rival: Option<Name> = sqlx::query_scalar(
        "SELECT name FROM issuers WHERE id <> $1 AND issuer = $2
             AND (client_id IN ($3, $4) OR audience = $4)",
    )
    .bind(issuer.id)
    .bind(&issuer.issuer)
    .bind(&issuer.audience)
    .bind(&issuer.client_id)
    .fetch_optional(change.db())
    .await?;
    if let Some(rival) = rival {
        return Err(Error::Conflict(format!(
            "`{rival}` has the same `issuer`, so the `client_id` of either must not be the \
             other's `client_id` or `audience`"
        )));
    }
    let saved = sqlx::query(
        "INSERT INTO issuers
             (id, name, issuer, audience, jwks_url, jwks, ca, version, created_at, client_id, scope)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11)
         ON CONFLICT (id) DO UPDATE
         SET issuer = $3, audience = $4, jwks_url = $5, jwks = $6, ca = $7, version = $8,
             client_id = $10, scope = $11",
    )
    .bind(issuer.id)
    .bind(&issuer.name)
    .bind(&issuer.issuer)
    .bind(&issuer.audience)
    .bind(&issuer.jwks_url)
    .bind(&issuer.jwks)
    .bind(&issuer.ca)
    .bind(issuer.version)
    .bind(issuer.created_at)
    .bind(&issuer.client_id)
    .bind(&issuer.scope)
    .execute(change.db());
    match saved.await {
        Ok(_) => Ok(()),
        Err(sqlx::Error::Database(error)) if error.is_unique_violation() => Err(Error::Conflict(
            "another issuer has this `issuer` and `audience`; give each its own audience".into(),
        )),
        Err(error) => Err(error.into()),
    }
}
