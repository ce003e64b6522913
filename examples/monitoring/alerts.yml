# Prometheus alerting rules for a gate. docs/operations.md says what to scrape.
groups:
  - name: tidegate
    rules:
      - alert: TidegateDegraded
        expr: sum by (job) (rate(tidegate_degraded_total[2m])) > 0
        for: 3m
        labels: {severity: critical}
        annotations:
          summary: Redis is not answering {{ $labels.job }}
          description: Requests get the URL's outage answer. By default each process counts alone.
      - alert: TidegateEvicting
        expr: sum by (job, instance) (rate(tidegate_evictions_total[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: A table is full on {{ $labels.instance }}
          description: Live keys are dropped, and start afresh. Look for a flood of made-up keys, or raise max_keys.
      - alert: TidegateBansDropped
        expr: sum by (job, instance) (increase(tidegate_bans_dropped_total[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: There is no room for bans on {{ $labels.instance }}
          description: Callers who should be banned are only denied. Shorten the bans, or raise max_keys.
      - alert: TidegateReloadFailed
        expr: sum by (job, instance) (increase(tidegate_failed_reloads_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: A new policy was refused on {{ $labels.instance }}
          description: The old one is still in force. Run tidegate check on the file.
