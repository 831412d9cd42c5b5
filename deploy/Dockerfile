# One image for the gateway, the workers and the operator's commands. From the project's root:
#   docker build -f deploy/Dockerfile -t dyepack:0.3.0 .

FROM python:3.14-slim-bookworm AS build
RUN python -m venv /opt/dyepack
COPY requirements.txt /source/
RUN /opt/dyepack/bin/pip install --no-cache-dir -r /source/requirements.txt
COPY pyproject.toml README.md LICENSE /source/
COPY shared /source/shared
COPY services /source/services
RUN /opt/dyepack/bin/pip install --no-cache-dir --no-deps /source

FROM python:3.14-slim-bookworm
# Tesseract reads the pictures in a leak.
RUN apt-get update && apt-get install -y --no-install-recommends tesseract-ocr \
    && rm -rf /var/lib/apt/lists/*
RUN useradd --uid 10001 --user-group --no-create-home --home-dir /tmp dyepack \
    && install -d -o dyepack -g dyepack -m 700 /blobs
COPY --from=build /opt/dyepack /opt/dyepack
# The installed code is read-only, so compiled kernels are cached elsewhere.
ENV PATH=/opt/dyepack/bin:$PATH NUMBA_CACHE_DIR=/tmp/numba PYTHONUNBUFFERED=1
USER 10001:10001
EXPOSE 8484
CMD ["python", "-m", "dyepack_gateway", "--bind", "0.0.0.0:8484"]
