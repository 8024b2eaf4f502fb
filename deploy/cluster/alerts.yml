# Alert rules for a cluster, to be loaded beside ../alerts.yml.
groups:
  - name: stripewise-cluster
    interval: 5s
    rules:
      - alert: StripewiseHostOut
        expr: stripewise_hosts{state=~"gone|unreachable"} > 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: "A host is {{ $labels.state }}, as {{ $labels.instance }} sees it."
          runbook_url: file:///usr/share/doc/stripewise/docs/cluster.md#when-something-fails

      - alert: StripewiseNoHostMargin
        expr: stripewise_host_tolerance < 1
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "One more lost host could lose data."
          runbook_url: file:///usr/share/doc/stripewise/docs/cluster.md#choosing-a-code

      - alert: StripewiseCatalogDown
        expr: stripewise_catalog_up == 0
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "PostgreSQL takes no commits from {{ $labels.instance }}."
          runbook_url: file:///usr/share/doc/stripewise/docs/cluster.md#when-something-fails

      # Any host may be the one that repairs, so all of a pool's are counted together.
      - alert: StripewiseClusterRepairStalled
        expr: |
          max by (pool) (
            (
              stripewise_rebuild_backlog_bytes > 0
              and stripewise_catalog_up
              unless ignoring (state) stripewise_disks{state="missing"} > 0
              unless stripewise_extents_without_room > 0
            ) * on (job, instance) group_left (pool) stripewise_info
          )
          unless sum by (pool) (
            rate(stripewise_repair_written_bytes_total[10m])
            * on (job, instance) group_left (pool) stripewise_info
          ) > 0
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "Fragments are out of place, and no host is repairing them."
          runbook_url: file:///usr/share/doc/stripewise/docs/recovery.md#repair-has-stalled
