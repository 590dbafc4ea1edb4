//! The permissions of operators. What is outside an operator's scope is a 404, never a 403.

use std::sync::Arc;

use actix_web::HttpRequest;

use super::{bearer, services};
use crate::api::exchange::Exchange;
use crate::api::problem::{Code, Problem};
use crate::audit::{Origin, Owner};
use crate::auth::{Principal, Rights, Side};
use crate::registry::{Assigner, Operator, Role};

/// Any operator. What it is shown must be narrowed to `rights.scope()`.
pub(in crate::api) struct Viewer {
    pub rights: Rights,
    pub origin: Origin,
}

/// An operator who may read the platform's own things.
pub(in crate::api) struct PlatformViewer;

/// An admin of the whole platform.
pub(in crate::api) struct PlatformAdmin(pub Origin);

/// An operator who may read the tenant named in the path.
pub(in crate::api) struct TenantViewer(pub Owner);

/// An operator who may change what is in the tenant named in the path.
pub(in crate::api) struct TenantAdmin {
    pub tenant: Owner,
    pub origin: Origin,
    pub assigner: Assigner,
}

/// A platform admin, acting on the tenant named in the path.
pub(in crate::api) struct TenantManager {
    pub tenant: Owner,
    pub origin: Origin,
}

/// An operator who may read the operator named in the path.
pub(in crate::api) struct OperatorViewer(pub Arc<Operator>);

/// A platform admin, acting on the operator named in the path.
pub(in crate::api) struct OperatorManager {
    pub operator: Arc<Operator>,
    pub origin: Origin,
}

impl Viewer {
    pub(super) async fn check(request: &HttpRequest) -> Result<Self, Problem> {
        Ok(Self::judged(request, |_| Ok(())).await?.0)
    }

    /// Authenticates an operator and asks `judge` about it. Before a refusal stands, the copy of
    /// the registry catches up, since the right may just have been given on another replica.
    async fn judged<T>(
        request: &HttpRequest,
        judge: impl Fn(&Rights) -> Result<T, Problem>,
    ) -> Result<(Self, T), Problem> {
        let (services, exchange, bearer) =
            (services(request)?, Exchange::of(request)?, bearer(request)?);
        let authenticate = || {
            services
                .auth
                .authenticate(bearer, Side::Operators, services.clock.now())
        };
        let verdict = |principal: &Principal| match principal {
            Principal::Operator(rights) => Ok((Rights::clone(rights), judge(rights)?)),
            Principal::Caller(_) => Err(Problem::new(
                Code::Forbidden,
                "This route is for operators, and this is a caller's key or JWT.",
            )),
        };
        let mut principal = authenticate().await?;
        if verdict(&principal).is_err() {
            services.registry.mirror().catch_up().await;
            principal = authenticate().await?;
        }
        let principal = exchange.principal.get_or_init(|| principal);
        let (rights, granted) = verdict(principal)?;
        let origin = principal.asker().origin(exchange.context);
        Ok((Self { rights, origin }, granted))
    }

    /// A tenant outside the operator's scope is a 404, just as one that does not exist.
    async fn of_tenant(
        request: &HttpRequest,
        then: impl Fn(&Rights, &Owner) -> Result<(), Problem>,
    ) -> Result<(Self, Owner), Problem> {
        let (mirror, name) = (
            services(request)?.registry.mirror(),
            request.match_info().query("tenant"),
        );
        Self::judged(request, |rights| {
            let tenant = mirror
                .latest()
                .tenant(name)
                .filter(|tenant| rights.role_over(Some(tenant.id)).is_some());
            let tenant = tenant.ok_or_else(|| Problem::not_found("tenant"))?;
            then(rights, &tenant).map(|()| tenant)
        })
        .await
    }

    async fn of_operator(
        request: &HttpRequest,
        then: fn(&Rights) -> Result<(), Problem>,
    ) -> Result<(Self, Arc<Operator>), Problem> {
        let (mirror, name) = (
            services(request)?.registry.mirror(),
            request.match_info().query("operator"),
        );
        Self::judged(request, |rights| {
            let operator = mirror
                .latest()
                .operators()
                .find(|operator| operator.name.as_str().eq_ignore_ascii_case(name))
                .cloned();
            let operator =
                operator.filter(|operator| rights.role_over(operator.tenant_id).is_some());
            let operator = operator.ok_or_else(|| Problem::not_found("operator"))?;
            then(rights).map(|()| operator)
        })
        .await
    }
}

impl OperatorViewer {
    pub(super) async fn check(request: &HttpRequest) -> Result<Self, Problem> {
        Ok(Self(Viewer::of_operator(request, |_| Ok(())).await?.1))
    }
}

impl OperatorManager {
    pub(super) async fn check(request: &HttpRequest) -> Result<Self, Problem> {
        let (Viewer { origin, .. }, operator) =
            Viewer::of_operator(request, require_platform_admin).await?;
        Ok(Self { operator, origin })
    }
}

impl PlatformViewer {
    pub(super) async fn check(request: &HttpRequest) -> Result<Self, Problem> {
        let judge =
            |rights: &Rights| require(rights.role_over(None).is_some(), "a platform operator");
        Viewer::judged(request, judge).await.map(|_| Self)
    }
}

impl PlatformAdmin {
    pub(super) async fn check(request: &HttpRequest) -> Result<Self, Problem> {
        Ok(Self(
            Viewer::judged(request, require_platform_admin)
                .await?
                .0
                .origin,
        ))
    }
}

impl TenantViewer {
    pub(super) async fn check(request: &HttpRequest) -> Result<Self, Problem> {
        Ok(Self(Viewer::of_tenant(request, |_, _| Ok(())).await?.1))
    }
}

impl TenantAdmin {
    pub(super) async fn check(request: &HttpRequest) -> Result<Self, Problem> {
        let is_admin = |rights: &Rights, tenant: &Owner| {
            require(
                rights.role_over(Some(tenant.id)) == Some(Role::Admin),
                "an admin of the tenant",
            )
        };
        let (Viewer { rights, origin }, tenant) = Viewer::of_tenant(request, is_admin).await?;
        let assigner =
            require_platform_admin(&rights).map_or(Assigner::Tenant, |()| Assigner::Platform);
        Ok(Self {
            tenant,
            origin,
            assigner,
        })
    }
}

impl TenantManager {
    pub(super) async fn check(request: &HttpRequest) -> Result<Self, Problem> {
        let (Viewer { origin, .. }, tenant) =
            Viewer::of_tenant(request, |rights, _| require_platform_admin(rights)).await?;
        Ok(Self { tenant, origin })
    }
}

fn require_platform_admin(rights: &Rights) -> Result<(), Problem> {
    require(
        rights.role_over(None) == Some(Role::Admin),
        "a platform admin",
    )
}

fn require(allowed: bool, who: &str) -> Result<(), Problem> {
    match allowed {
        true => Ok(()),
        false => Err(Problem::new(
            Code::Forbidden,
            format!("Only {who} may do this."),
        )),
    }
}
