apiVersion: 1
providers:
  - name: temcal
    type: file
    folder: temcal
    updateIntervalSeconds: 60
    allowUiUpdates: false
    options:
      path: /etc/grafana/dashboards/temcal
