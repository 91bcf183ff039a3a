# XMLTM on http://127.0.0.1:8080, with a PostgreSQL that only XMLTM can reach.
# The first start makes an admin token: docker compose exec xmltm cut -d: -f2 tokens
services:
  postgres:
    image: postgres:15-bookworm
    command: postgres -c shared_buffers=256MB -c max_wal_size=2GB -c autovacuum_naptime=10s
    environment:
      POSTGRES_USER: xmltm
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-xmltm}
      POSTGRES_INITDB_ARGS: --encoding=UTF8 --locale=C --data-checksums
    volumes:
      - data:/var/lib/postgresql/data
    networks: [database]
    shm_size: 256mb
    healthcheck:
      # Over TCP, because the image's first start runs a temporary server on the socket alone.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=xmltm]
      interval: 2s
      timeout: 5s
      retries: 60
    stop_grace_period: 60s
    restart: unless-stopped

  xmltm:
    build: .
    # Within the container XMLTM listens on every address, which other containers may reach. So it has a token.
    entrypoint:
      - sh
      - -ec
      - |
        [ -s tokens ] || (umask 077; echo "admin:$$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n'):admin" > tokens)
        exec xmltm serve
    environment:
      XMLTM_DATABASE_URL: postgres://xmltm@postgres/xmltm
      PGPASSWORD: ${POSTGRES_PASSWORD:-xmltm}
      XMLTM_TOKENS_FILE: tokens
      XMLTM_ALLOWED_HOSTS: localhost
    volumes:
      - home:/home/xmltm
    ports:
      - 127.0.0.1:8080:8080
    networks: [default, database]
    depends_on:
      postgres:
        condition: service_healthy
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s
    restart: unless-stopped

networks:
  database:
    internal: true

volumes:
  data:
  home:
