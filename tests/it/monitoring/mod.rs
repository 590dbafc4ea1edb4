//! What the platform team sees.
