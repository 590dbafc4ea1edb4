//! Keeps SEI API credentials in one place and hands OAuth tokens to the services that need them.

mod clock;
mod secret;
mod sei;
