# UNBUILT: this image has never been built or run. compose.yaml shows how to use it.
FROM python:3.12-slim AS build
ARG EXTRAS=server
WORKDIR /source
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY migrations migrations
COPY roomkit roomkit
COPY roomkit_mcp roomkit_mcp
COPY roomkit_rest roomkit_rest
RUN python -m venv /opt/roomkit \
    && /opt/roomkit/bin/pip install --no-cache-dir --constraint constraints.txt ".[${EXTRAS}]"

FROM python:3.12-slim
COPY --from=build /opt/roomkit /opt/roomkit
ENV PATH=/opt/roomkit/bin:$PATH
# The media folder must exist, for a volume mounted there to belong to this user.
RUN useradd --create-home roomkit && install -d -o roomkit /app /app/roomkit-media
USER roomkit
WORKDIR /app
# The starter configuration, with its store taken from the environment. Mount your own over it.
RUN roomkit init \
    && sed -i 's|^url = .*|url = "${DATABASE_URL:-sqlite:///rooms.db}"|' roomkit.toml \
    && roomkit check
EXPOSE 8000
ENTRYPOINT ["roomkit"]
# A published port reaches the container from outside its loopback.
CMD ["serve", "--host", "0.0.0.0"]
