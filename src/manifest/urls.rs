//! Where an app's secrets go, as the broker works it out from the app's fields.

use serde::Deserialize;
use url::Url;

use super::shape::Object;
use crate::sei::{Dialect, Environment};

pub(crate) fn token_url(app: &Object) -> Option<Url> {
    let Some(environment) = app.get("environment").filter(|given| !given.is_null()) else {
        return given(app, "token_url");
    };
    let mut url = Url::parse(Environment::deserialize(environment).ok()?.token_url()).ok()?;
    if app.get("dialect").is_some_and(|name| name == "sei-swp") {
        url.set_path(Dialect::SWP_TOKEN_PATH);
    }
    Some(url)
}

pub(super) fn default_api_url(app: &Object) -> Option<Url> {
    token_url(app)?.join("/").ok()
}

fn given(app: &Object, field: &str) -> Option<Url> {
    app.get(field)?.as_str()?.parse().ok()
}
