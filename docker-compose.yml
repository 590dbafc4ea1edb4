# One broker with its stores. Secrets come from the environment or .env: see docs/containers.md.
# The two passwords become parts of URLs, so keep them to letters and digits.

x-program: &program
  build: .
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped

services:
  broker:
    <<: *program
    environment:
      DATABASE_URL: postgres://broker:${POSTGRES_PASSWORD:?see docs/containers.md}@postgres/broker
      REDIS_URL: redis://:${REDIS_PASSWORD:?see docs/containers.md}@redis
      BROKER_MASTER_KEYS: ${BROKER_MASTER_KEYS:?see docs/containers.md}
      # Passed on only if they are set.
      BROKER_ADMIN_KEY:
      BROKER_ALLOWED_UPSTREAMS:
    ports:
      - "127.0.0.1:8080:8080"
    depends_on:
      postgres:
        condition: service_healthy
      redis:
        condition: service_healthy
    healthcheck:
      test: [CMD, sei-token-broker, healthcheck]
      interval: 5s
      start_period: 30s
    stop_grace_period: 40s

  postgres:
    image: postgres:17-alpine
    environment:
      POSTGRES_USER: broker
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?see docs/containers.md}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # By TCP, because the temporary server that makes the database answers on the socket too.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=broker]
      interval: 5s
      start_period: 30s
    restart: unless-stopped

  # Holds only what can be minted again, so it saves nothing.
  redis:
    image: redis:7-alpine
    user: redis
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?see docs/containers.md}
    # The password goes in on standard input, since any user of the host can read a command line.
    command:
      - sh
      - -c
      - |
        exec redis-server - <<END
        requirepass $$REDISCLI_AUTH
        save ""
        END
    healthcheck:
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]
      interval: 5s
    restart: unless-stopped

  # The broker speaks plain HTTP only to loopback, so the two share one network namespace.
  # After the broker restarts, restart this too, and revoke each app: it has forgotten their tokens.
  sandbox:
    <<: *program
    profiles: [sandbox]
    command: [sandbox]
    network_mode: service:broker
    healthcheck:
      test: [CMD, sei-token-broker, healthcheck, --url, "http://127.0.0.1:8081/sandbox/healthz"]
      interval: 5s

volumes:
  postgres:
