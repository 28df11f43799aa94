# An image that runs tests with fusetty. docs/containers.md says how to build and start it.
ARG BASE=debian:bookworm-slim

# pyfuse3 has no wheels, so this stage compiles it. The compiler stays behind.
FROM $BASE AS build
RUN apt-get update && apt-get install -y --no-install-recommends \
    python3-venv python3-dev gcc libc6-dev pkg-config libfuse3-dev
COPY pyproject.toml README.md /source/
COPY fusetty /source/fusetty
RUN python3 -m venv /opt/venv && /opt/venv/bin/pip install /source pytest pyserial

FROM $BASE
RUN apt-get update && apt-get install -y --no-install-recommends python3 fuse3 \
    && rm -rf /var/lib/apt/lists/*
COPY --from=build /opt/venv /opt/venv
ENV PATH=/opt/venv/bin:$PATH
WORKDIR /tests
CMD ["fusetty", "doctor"]
