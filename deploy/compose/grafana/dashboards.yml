apiVersion: 1
providers:
  - name: trackd
    options:
      path: /etc/grafana/dashboards
