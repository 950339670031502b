# For a Grafana of your own. The compose file takes compose/datasource.yaml instead.
apiVersion: 1
datasources:
  - name: temcal
    uid: temcal
    type: influxdb
    access: proxy
    url: "http://127.0.0.1:8086"
    jsonData:
      dbName: "temcal"
      httpMode: GET
      # Intervals shorter than the polling would look like gaps.
      timeInterval: "2s"
