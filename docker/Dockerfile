# From the top of the checkout: docker build -f docker/Dockerfile -t kermack .
FROM debian:12-slim AS build
COPY . /src
RUN /src/scripts/deb && cp /src/build/kermack_*.deb /kermack.deb

FROM debian:12-slim
COPY --from=build /kermack.deb /tmp/kermack.deb
RUN apt-get update \
    && apt-get install -y --no-install-recommends /tmp/kermack.deb curl \
    && rm -rf /tmp/kermack.deb /var/lib/apt/lists/* \
    && useradd --uid 10001 --create-home --home-dir /var/lib/kermack --skel /dev/null kermack
ENV KERMACK_HOST=0.0.0.0 KERMACK_PORT=8080 KERMACK_DATA_DIR=/var/lib/kermack
USER 10001
VOLUME /var/lib/kermack
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=3s CMD curl -fs "http://127.0.0.1:$KERMACK_PORT/healthz"
ENTRYPOINT ["kermack"]
CMD ["serve"]
