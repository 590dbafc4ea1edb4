//! The proxy, the OAuth endpoint and the dialects.
