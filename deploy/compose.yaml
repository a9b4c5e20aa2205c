# Put GW_SITE, GW_SECRET, GW_ADMIN_KEY, GRAFANA_PASSWORD and your targets' secrets in deploy/.env, your targets in
# deploy/config/gateway.toml, and whom to page in deploy/alertmanager.yml. Then:
#   docker compose -f deploy/compose.yaml up -d
#
# GW_SITE is a name of your own choice, and cannot change later. A store that was made with site = "main" keeps that.
#
# For PostgreSQL, add POSTGRES_PASSWORD and GW_DATABASE=postgresql://gateway:THAT_PASSWORD@postgresql/gateway to
# .env, and pass --profile postgresql.
name: access-gateway

services:
  gateway:
    build: { context: .., dockerfile: deploy/Dockerfile }
    env_file: .env
    environment:
      GW_SITE: ${GW_SITE:?choose a name for your site, and set it in deploy/.env}
      GW_DATABASE: ${GW_DATABASE:-sqlite:////var/lib/access-gateway/gateway.db}
    ports: ["127.0.0.1:8080:8080"]
    volumes:
      - ./config:/etc/access-gateway:ro
      - gateway:/var/lib/access-gateway
    depends_on:
      postgresql: { condition: service_healthy, required: false }
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    stop_grace_period: 30s
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus
    restart: unless-stopped

  alertmanager:
    image: prom/alertmanager:v0.28.1
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro
      - alertmanager:/alertmanager
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in deploy/.env}
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/datasource.yml:/etc/grafana/provisioning/datasources/datasource.yml:ro
      - ./grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/dashboards.yml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/dashboard.json:ro
      - grafana:/var/lib/grafana
    restart: unless-stopped

  postgresql:
    image: postgres:17
    profiles: [postgresql]
    environment:
      POSTGRES_USER: gateway
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-}
    healthcheck: { test: [CMD, pg_isready, -U, gateway], interval: 5s }
    volumes: ["postgresql:/var/lib/postgresql/data"]
    restart: unless-stopped

volumes: { gateway: {}, prometheus: {}, alertmanager: {}, grafana: {}, postgresql: {} }
