# From the repository's root: docker build --file deploy/Dockerfile --tag boresight .
FROM python:3.11-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/boresight && /opt/boresight/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim-bookworm
RUN useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin boresight \
    && install --directory --owner boresight /data /cache
COPY --from=build /opt/boresight /opt/boresight
# The filters compile for the processor at hand on first use. A volume at /cache keeps the result.
ENV PATH=/opt/boresight/bin:$PATH NUMBA_CACHE_DIR=/cache BORESIGHT_LOG=json
USER 10001
WORKDIR /data
EXPOSE 9464
ENTRYPOINT ["boresight"]
CMD ["--help"]
