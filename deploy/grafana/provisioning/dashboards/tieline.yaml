apiVersion: 1
providers:
  - name: tieline
    type: file
    options:
      path: /etc/grafana/dashboards
