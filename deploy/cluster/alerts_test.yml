# Values are one a minute, from time 0.
rule_files: [alerts.yml, ../alerts.yml]
evaluation_interval: 1m

tests:
  - name: a host and the catalog go, and come back
    interval: 1m
    input_series:
      - { series: 'stripewise_hosts{instance="a", state="up"}', values: 3x30 }
      - { series: 'stripewise_hosts{instance="a", state="gone"}', values: 0 1x20 0x9 }
      - { series: 'stripewise_host_tolerance{instance="a"}', values: 1 0x20 1x9 }
      - { series: 'stripewise_catalog_up{instance="a"}', values: 1 0x20 1x9 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="StripewiseHostOut"}', value: 1 }
          - { labels: '{alertname="StripewiseNoHostMargin"}', value: 1 }
          - { labels: '{alertname="StripewiseCatalogDown"}', value: 1 }
      - { expr: ALERTS, eval_time: 29m }

  - name: repair has stalled only once no host is writing
    interval: 1m
    input_series:
      - { series: 'stripewise_info{instance="a", pool="p"}', values: 1x70 }
      - { series: 'stripewise_info{instance="b", pool="p"}', values: 1x70 }
      - { series: 'stripewise_catalog_up{instance="a"}', values: 1x70 }
      - { series: 'stripewise_journal_copies_wanted{instance="a"}', values: 0x70 }
      - { series: 'stripewise_rebuild_backlog_bytes{instance="a"}', values: 9x70 }
      - { series: 'stripewise_repair_written_bytes_total{instance="a"}', values: 0x70 }
      - { series: 'stripewise_repair_written_bytes_total{instance="b"}', values: 0+5x30 150x39 }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 29m }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 69m
        exp_samples: [{ labels: '{alertname="StripewiseClusterRepairStalled"}', value: 1 }]
