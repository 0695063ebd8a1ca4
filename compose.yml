# Run `sayso init` here, and move sayso.yml into a new folder, config/. Add POSTGRES_PASSWORD (letters and digits)
# to .env, and set `database: ${SAYSO_DATABASE}` in config/sayso.yml.
# To reload that file: docker compose exec sayso sh -c 'kill -HUP 1'
services:
  sayso:
    build: .
    env_file: .env
    environment:
      SAYSO_DATABASE: postgresql://sayso:${POSTGRES_PASSWORD:?add it to .env}@postgres/sayso
    volumes:
      # The folder, not the file: an editor saves by replacing the file, and a mounted file would stay the old one.
      - {type: bind, source: ./config, target: /data, read_only: true, bind: {create_host_path: false}}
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
