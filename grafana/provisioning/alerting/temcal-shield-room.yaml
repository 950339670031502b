# Grafana watches from outside, so this fires even when the daemon's PC is dead.
apiVersion: 1
groups:
  - name: "shield-room"
    folder: temcal
    interval: 60s
    rules:
      - uid: "temcal-readings-stopped"
        title: "Readings of shield-room have stopped"
        condition: C
        for: 3m
        # With no readings InfluxDB gives no row, not a count of 0.
        noDataState: Alerting
        execErrState: Alerting
        labels:
          bench: "shield-room"
        annotations:
          summary: "No new reading of shield-room is in InfluxDB, or InfluxDB does not answer."
          description: "Run temcal status on the bench's PC. While acquire runs, its journal keeps the readings."
        data:
          - refId: A
            datasourceUid: temcal
            relativeTimeRange: { from: 120, to: 0 }
            model:
              refId: A
              rawQuery: true
              resultFormat: time_series
              query: >-
                SELECT count("value") FROM "reading" WHERE "bench" = 'shield-room' AND $timeFilter
          - refId: B
            datasourceUid: __expr__
            model:
              refId: B
              type: reduce
              expression: A
              reducer: sum
          - refId: C
            datasourceUid: __expr__
            model:
              refId: C
              type: threshold
              expression: B
              conditions:
                - evaluator: { type: lt, params: [1] }
