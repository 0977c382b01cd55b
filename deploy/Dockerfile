# From the checkout's root: docker build -f deploy/Dockerfile -t ted-dask:0.3.0 .
# BASE may be any image with Python 3.11 or later, its venv module, libstdc++ and useradd.
ARG BASE=python:3.11-slim

FROM $BASE AS build
WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY ted_dask ted_dask
RUN python3 -m venv /opt/venv \
    && /opt/venv/bin/pip install --no-cache-dir ".[s3,dashboard,kubernetes]"
# Each level takes about a minute of one core. A worker on any other compiles when it starts.
ARG CPUS=all
RUN /opt/venv/bin/ted-dask compile --bundle --cpu "$CPUS"

FROM $BASE
COPY --from=build /opt/venv /opt/venv
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /srv/scratch ted \
    && install -d -o ted -g ted /srv/cache /srv/scratch
WORKDIR /srv
COPY pipelines pipelines
COPY configs configs
COPY deploy/launch.py launch.py
# The cache takes only the rare kernels that the bundle lacks.
ENV PATH=/opt/venv/bin:$PATH \
    NUMBA_CACHE_DIR=/srv/cache \
    TMPDIR=/srv/scratch \
    DASK_CONFIG=/srv/config/dask.yaml \
    PYTHONUNBUFFERED=1
USER 10001:10001
CMD ["ted-dask", "--help"]
