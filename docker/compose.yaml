# KERMACK_API_KEYS=... POSTGRES_PASSWORD=... docker compose -f docker/compose.yaml up
name: kermack

x-kermack: &kermack
  build: { context: .., dockerfile: docker/Dockerfile }
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on:
    database: { condition: service_healthy }

x-database: &database
  KERMACK_DATABASE: postgres://kermack@database/kermack
  PGPASSWORD: ${POSTGRES_PASSWORD:?Set a password for the database}

services:
  database:
    image: postgres:15
    restart: unless-stopped
    environment:
      POSTGRES_USER: kermack
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set a password for the database}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, kermack]
      interval: 2s
      retries: 30

  server:
    <<: *kermack
    command: [serve, --job-workers, "0"]
    environment:
      <<: *database
      KERMACK_API_KEYS: ${KERMACK_API_KEYS:?Set one or more API keys}
    ports: ["127.0.0.1:8080:8080"]

  worker:
    <<: *kermack
    command: [worker]
    environment: *database
    healthcheck: { disable: true } # a worker serves no HTTP
    deploy: { replicas: 2 }

volumes:
  database:
