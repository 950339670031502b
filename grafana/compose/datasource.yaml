apiVersion: 1
datasources:
  - name: temcal
    uid: temcal
    type: influxdb
    access: proxy
    url: "http://influxdb:8086"
    basicAuth: true
    basicAuthUser: grafana
    secureJsonData:
      basicAuthPassword: $TEMCAL_READER_PASSWORD
    jsonData:
      dbName: "temcal"
      httpMode: GET
      # Intervals shorter than the polling would look like gaps.
      timeInterval: "2s"
