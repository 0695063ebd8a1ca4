# Run `sayso init` here, add POSTGRES_PASSWORD (letters and digits) to .env,
# and set `database: ${SAYSO_DATABASE}` in sayso.yml.
services:
  sayso:
    build: .
    env_file: .env
    environment:
      SAYSO_DATABASE: postgresql://sayso:${POSTGRES_PASSWORD:?add it to .env}@postgres/sayso
    volumes:
      - ./sayso.yml:/data/sayso.yml:ro
    ports:
      - "127.0.0.1:8000:8000" # put a proxy that ends TLS in front of it
    depends_on:
      postgres: {condition: service_healthy}
    stop_grace_period: 35s
    restart: unless-stopped

  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: sayso
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?add it to .env}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, sayso]
      interval: 2s
      retries: 30
    restart: unless-stopped

volumes:
  postgres:
