apiVersion: 1
providers:
  - name: stripewise
    type: file
    options: { path: /etc/grafana/dashboards }
