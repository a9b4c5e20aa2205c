apiVersion: 1
providers:
  - { name: access-gateway, type: file, options: { path: /etc/grafana/dashboards } }
