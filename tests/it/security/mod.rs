//! Roles, JWTs, rotation, audit and input.
