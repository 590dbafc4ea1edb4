//! Replicas, renewal, revocation and outages.
