FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked --bin xmltm

# The image holds no PostgreSQL: set XMLTM_DATABASE_URL, as compose.yaml does.
FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --create-home xmltm
COPY --from=build /source/target/release/xmltm /usr/local/bin/xmltm
USER 10001
WORKDIR /home/xmltm
# This is not loopback, so the server starts only with XMLTM_TOKENS or XMLTM_TOKENS_FILE.
ENV XMLTM_LISTEN=0.0.0.0:8080
EXPOSE 8080
HEALTHCHECK --interval=5s --timeout=6s --start-period=60s CMD ["xmltm", "health"]
ENTRYPOINT ["xmltm"]
CMD ["serve"]
