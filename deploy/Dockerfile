# From the repository's root: docker build -f deploy/Dockerfile -t access-gateway .
FROM python:3.11-slim AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY gateway gateway
COPY adapters adapters
COPY simulators simulators
RUN python -m venv /opt/gateway && /opt/gateway/bin/pip install --no-cache-dir --constraint constraints.txt '.[postgresql]'

FROM python:3.11-slim
RUN useradd --uid 10001 --user-group --no-create-home gateway && install -d -o gateway -g gateway /var/lib/access-gateway
COPY --from=build /opt/gateway /opt/gateway
ENV PATH=/opt/gateway/bin:$PATH ACCESS_GATEWAY_CONFIG=/etc/access-gateway/gateway.toml
USER 10001:10001
VOLUME /var/lib/access-gateway
EXPOSE 8080
# For plain HTTP on 8080. If the config sets `tls` or another port, override it.
HEALTHCHECK CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/readyz', timeout=3)"]
ENTRYPOINT ["access-gateway"]
CMD ["serve"]
