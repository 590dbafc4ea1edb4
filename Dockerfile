FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry \
    --mount=type=cache,target=/source/target \
    cargo build --release --locked \
    && cp target/release/sei-token-broker /usr/local/bin/

FROM debian:bookworm-slim
# The broker checks SEI's certificate against the system's roots.
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/*
COPY --from=build /usr/local/bin/sei-token-broker /usr/local/bin/
# A number, so that Kubernetes can tell that it is not root.
USER 10001:10001
ENV BROKER_LISTEN=0.0.0.0:8080
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s CMD ["sei-token-broker", "healthcheck"]
ENTRYPOINT ["sei-token-broker"]
CMD ["serve"]
