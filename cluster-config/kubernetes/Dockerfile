# From the root of the repository:
#
#   docker build -f cluster-config/kubernetes/Dockerfile -t YOUR_REGISTRY/gbdask:0.3.0 .
FROM python:3.13-slim

WORKDIR /source
COPY pyproject.toml README.md ./
COPY gbdask gbdask
# This installs a local folder, which has no version to pin.
# hadolint ignore=DL3013
RUN pip install --no-cache-dir ".[s3]" && useradd --uid 1000 --create-home gbdask

USER 1000
WORKDIR /home/gbdask
COPY cluster-config/dask.yaml /etc/dask/gbdask.yaml
ENV NUMBA_CACHE_DIR=/home/gbdask/kernels
CMD ["gbdask", "--help"]
