# From the root of the checkout: docker build --file deploy/Dockerfile --tag tieline .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY config config
COPY migrations migrations
COPY service service
RUN python -m venv /opt/tieline \
    && /opt/tieline/bin/pip install --no-cache-dir --constraint constraints.txt ".[postgres,fleet]"
# For no particular processor, since the image may run on another than the one that builds it.
RUN NUMBA_CPU_NAME=generic /opt/tieline/bin/tieline compile

FROM python:3.11-slim-bookworm
COPY --from=build /opt/tieline /opt/tieline
RUN useradd --uid 10001 --user-group --home-dir /var/lib/tieline --create-home --shell /usr/sbin/nologin tieline
ENV PATH=/opt/tieline/bin:$PATH \
    TIELINE_CONFIG=/etc/tieline/tieline.toml \
    TIELINE_DATA_DIR=/var/lib/tieline \
    TIELINE_HTTP__LISTEN=0.0.0.0:9478 \
    TIELINE_FLEET__LISTEN=127.0.0.1:9478 \
    NUMBA_CPU_NAME=generic \
    NUMBA_CACHE_DIR=/var/lib/tieline/cache/numba \
    MPLCONFIGDIR=/var/lib/tieline/cache/matplotlib
USER 10001:10001
WORKDIR /var/lib/tieline
VOLUME /var/lib/tieline
EXPOSE 9478
HEALTHCHECK --start-period=60s \
    CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:9478/healthz', timeout=5)"]
ENTRYPOINT ["tieline"]
CMD ["run"]
