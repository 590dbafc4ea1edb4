//! API keys, of callers and of operators. A holder may have several, so that they rotate with no gap.

use actix_web::{HttpRequest, HttpResponse, delete, get, patch, post};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_actix_web::service_config::ServiceConfig;

use super::callers::named_caller;
use super::{created, current, if_match, page};
use crate::api::input::Body;
use crate::api::paging::{Page, PageQuery};
use crate::api::permission::{OperatorManager, OperatorViewer, TenantAdmin, TenantViewer};
use crate::api::problem::Problem;
use crate::api::{Answer, State};
use crate::audit::{Origin, Owner};
use crate::auth::NewKey;
use crate::id::KeyId;
use crate::registry::{ApiKey, Filter, KeyOwner, KeyPatch};

pub(super) fn routes(config: &mut ServiceConfig) {
    config
        .service(list_caller_keys)
        .service(create_caller_key)
        .service(read_caller_key)
        .service(update_caller_key)
        .service(delete_caller_key)
        .service(list_operator_keys)
        .service(create_operator_key)
        .service(read_operator_key)
        .service(update_operator_key)
        .service(delete_operator_key);
}

#[derive(Serialize, ToSchema)]
struct IssuedKey<'a> {
    /// Shown only now: the broker keeps just its hash.
    key: &'a str,
    #[serde(flatten)]
    stored: &'a ApiKey,
}

/// List a caller's keys
#[utoipa::path(tag = "Callers", params(PageQuery), responses(
    (status = OK, description = "A page", body = Page<ApiKey>),
))]
#[get("/admin/tenants/{tenant}/callers/{caller}/keys")]
async fn list_caller_keys(viewer: TenantViewer, request: HttpRequest, services: State) -> Answer {
    Keys::of_caller(&viewer.0, request, services)
        .await?
        .list()
        .await
}

/// Issue a key to a caller
#[utoipa::path(tag = "Callers", request_body = KeyPatch, responses(
    (status = CREATED, description = "Issued", body = IssuedKey),
))]
#[post("/admin/tenants/{tenant}/callers/{caller}/keys")]
async fn create_caller_key(
    admin: TenantAdmin,
    request: HttpRequest,
    body: Body<KeyPatch>,
    services: State,
) -> Answer {
    Keys::of_caller(&admin.tenant, request, services)
        .await?
        .create(body, &admin.origin)
        .await
}

/// Read when a caller's key expires and was last used
#[utoipa::path(tag = "Callers", responses(
    (status = OK, description = "The key's record", body = ApiKey),
))]
#[get("/admin/tenants/{tenant}/callers/{caller}/keys/{key}")]
async fn read_caller_key(viewer: TenantViewer, request: HttpRequest, services: State) -> Answer {
    Keys::of_caller(&viewer.0, request, services)
        .await?
        .read()
        .await
}

/// Change when a caller's key expires
#[utoipa::path(tag = "Callers", request_body = KeyPatch, responses(
    (status = OK, description = "Changed", body = ApiKey),
))]
#[patch("/admin/tenants/{tenant}/callers/{caller}/keys/{key}")]
async fn update_caller_key(
    admin: TenantAdmin,
    request: HttpRequest,
    body: Body<KeyPatch>,
    services: State,
) -> Answer {
    Keys::of_caller(&admin.tenant, request, services)
        .await?
        .update(body, &admin.origin)
        .await
}

/// Delete a caller's key
#[utoipa::path(tag = "Callers", responses((status = NO_CONTENT, description = "Deleted")))]
#[delete("/admin/tenants/{tenant}/callers/{caller}/keys/{key}")]
async fn delete_caller_key(admin: TenantAdmin, request: HttpRequest, services: State) -> Answer {
    Keys::of_caller(&admin.tenant, request, services)
        .await?
        .delete(&admin.origin)
        .await
}

/// List an operator's keys
#[utoipa::path(tag = "Platform", params(PageQuery), responses(
    (status = OK, description = "A page", body = Page<ApiKey>),
))]
#[get("/admin/operators/{operator}/keys")]
async fn list_operator_keys(
    viewer: OperatorViewer,
    request: HttpRequest,
    services: State,
) -> Answer {
    Keys::of(&*viewer.0, request, services).list().await
}

/// Issue a key to an operator
#[utoipa::path(tag = "Platform", request_body = KeyPatch, responses(
    (status = CREATED, description = "Issued", body = IssuedKey),
))]
#[post("/admin/operators/{operator}/keys")]
async fn create_operator_key(
    admin: OperatorManager,
    request: HttpRequest,
    body: Body<KeyPatch>,
    services: State,
) -> Answer {
    Keys::of(&*admin.operator, request, services)
        .create(body, &admin.origin)
        .await
}

/// Read when an operator's key expires and was last used
#[utoipa::path(tag = "Platform", responses(
    (status = OK, description = "The key's record", body = ApiKey),
))]
#[get("/admin/operators/{operator}/keys/{key}")]
async fn read_operator_key(
    viewer: OperatorViewer,
    request: HttpRequest,
    services: State,
) -> Answer {
    Keys::of(&*viewer.0, request, services).read().await
}

/// Change when an operator's key expires
#[utoipa::path(tag = "Platform", request_body = KeyPatch, responses(
    (status = OK, description = "Changed", body = ApiKey),
))]
#[patch("/admin/operators/{operator}/keys/{key}")]
async fn update_operator_key(
    admin: OperatorManager,
    request: HttpRequest,
    body: Body<KeyPatch>,
    services: State,
) -> Answer {
    Keys::of(&*admin.operator, request, services)
        .update(body, &admin.origin)
        .await
}

/// Delete an operator's key
#[utoipa::path(tag = "Platform", responses((status = NO_CONTENT, description = "Deleted")))]
#[delete("/admin/operators/{operator}/keys/{key}")]
async fn delete_operator_key(
    admin: OperatorManager,
    request: HttpRequest,
    services: State,
) -> Answer {
    Keys::of(&*admin.operator, request, services)
        .delete(&admin.origin)
        .await
}

/// One holder's keys, once permission has been checked.
struct Keys {
    owner: KeyOwner,
    request: HttpRequest,
    services: State,
}

impl Keys {
    fn of(owner: impl Into<KeyOwner>, request: HttpRequest, services: State) -> Self {
        Self {
            owner: owner.into(),
            request,
            services,
        }
    }

    async fn of_caller(
        tenant: &Owner,
        request: HttpRequest,
        services: State,
    ) -> Result<Self, Problem> {
        Ok(Self::of(
            named_caller(&services, tenant, &request).await?,
            request,
            services,
        ))
    }

    async fn list(self) -> Answer {
        let held = Filter {
            holder: Some(self.owner.holder),
            ..Filter::default()
        };
        page::<ApiKey>(&self.services, &self.request, held).await
    }

    async fn create(self, body: Body<KeyPatch>, origin: &Origin) -> Answer {
        let NewKey { text, hash } = NewKey::generate();
        let stored = &self
            .services
            .registry
            .create_key(&self.owner, hash, body.read().await?, origin)
            .await?;
        Ok(created(&self.request, stored).json(IssuedKey {
            key: text.expose(),
            stored,
        }))
    }

    async fn read(self) -> Answer {
        let key: ApiKey = self
            .services
            .registry
            .find(self.owner.key(&self.id()?))
            .await?;
        Ok(current(&key).json(key))
    }

    async fn update(self, body: Body<KeyPatch>, origin: &Origin) -> Answer {
        let (id, patch) = (self.id()?, body.read().await?);
        let key = self
            .services
            .registry
            .update_key(&self.owner, id, patch, &if_match(&self.request), origin)
            .await?;
        Ok(current(&key).json(key))
    }

    async fn delete(self, origin: &Origin) -> Answer {
        self.services
            .registry
            .delete_key(&self.owner, self.id()?, &if_match(&self.request), origin)
            .await?;
        Ok(HttpResponse::NoContent().finish())
    }

    fn id(&self) -> Result<KeyId, Problem> {
        self.request
            .match_info()
            .query("key")
            .parse()
            .map(KeyId)
            .map_err(|_| Problem::not_found("key"))
    }
}
