//! The registry, tokens, certificates and the program itself.
