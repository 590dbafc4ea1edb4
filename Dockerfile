# Another base needs Rust 1.95, a C compiler, and any settings for your mirror of crates.
ARG BUILD_IMAGE=rust:1.95-bookworm
# Another needs a shell, libgcc_s, a glibc no older than the build's, and CA certificates or apt.
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${BUILD_IMAGE} AS build
WORKDIR /source
COPY . .
# Cargo goes by the times of files, so without `touch` it could take another checkout's
# binary from the cache.
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/source/target \
    touch src/lib.rs \
    && cargo build --release --locked \
    && cp target/release/sei-token-broker /source/

FROM ${RUNTIME_IMAGE}
# The broker checks SEI's certificate against the system's roots. A base that has some keeps its
# own, and needs no apt. Debian withdraws old versions of a package, so none is pinned.
# hadolint ignore=DL3008
RUN [ -s /etc/ssl/certs/ca-certificates.crt ] || [ -s /etc/pki/tls/certs/ca-bundle.crt ] \
    || { apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/*; }
COPY --from=build /source/sei-token-broker /usr/local/bin/
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
ENV BROKER_LISTEN=0.0.0.0:8080
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s CMD ["sei-token-broker", "healthcheck"]
ENTRYPOINT ["sei-token-broker"]
CMD ["serve"]
