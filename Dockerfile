ARG BASE_IMAGE=python:3.13-slim

FROM ${BASE_IMAGE} AS build
COPY . /source
RUN python -m venv /opt/truemean \
    && /opt/truemean/bin/pip install --no-cache-dir "/source[mqtt,postgres]"

FROM ${BASE_IMAGE}
# A new volume takes its owner from the folder that it is mounted on. Compose mounts each
# worker's token volume under /tokens, so these folders let it be filled without root.
# The last is for PostgreSQL's volume.
RUN useradd --uid 10001 --user-group --no-create-home --no-log-init truemean \
    && install -d -o truemean -g truemean -m 700 /state $(seq -f /tokens/%g 256) \
    && install -d -o truemean -g truemean -m 750 /secret \
    && install -d -o 999 -g 999 -m 700 /database
COPY --from=build /opt/truemean /opt/truemean
ENV PATH=/opt/truemean/bin:$PATH PYTHONUNBUFFERED=1
USER 10001:10001
EXPOSE 8000 50051
ENTRYPOINT ["truemean"]
CMD ["--help"]
