# Each alert fires on its cause, and stays quiet on what only looks like it.
# Values are one a minute, from time 0.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a disk goes missing, is given up, and is replaced
    interval: 1m
    input_series:
      - { series: 'stripewise_disk_state{disk="/d3", state="missing"}', values: 0 0 1 1 1 0 0 0 0 }
      - { series: 'stripewise_disk_state{disk="/d3", state="failed"}', values: 0 0 0 0 0 1 1 0 0 }
      - { series: 'stripewise_disk_state{disk="/d3", state="online"}', values: 1 1 0 0 0 0 0 1 1 }
    alert_rule_test:
      - { eval_time: 1m, alertname: StripewiseDiskMissing }
      - eval_time: 5m
        alertname: StripewiseDiskMissing
        exp_alerts:
          - exp_labels: { disk: /d3, severity: warning }
            exp_annotations:
              summary: Disk /d3 is missing or has failed.
              runbook_url: file:///usr/share/doc/stripewise/docs/recovery.md#a-disk-is-gone
      - { eval_time: 7m, alertname: StripewiseDiskMissing }

  - name: plain conditions fire for the pool that has them, and clear
    interval: 1m
    input_series:
      - { series: 'up{job="stripewise", instance="bad"}', values: 0x70 1x9 }
      - { series: 'up{job="other", instance="good"}', values: 0x80 }
      - { series: 'stripewise_disk_tolerance{instance="bad"}', values: 0x70 1x9 }
      - { series: 'stripewise_disk_tolerance{instance="good"}', values: 1x80 }
      - { series: 'stripewise_objects_unreadable{instance="bad"}', values: 3x70 0x9 }
      - { series: 'stripewise_objects_lost_total{instance="bad"}', values: 8x70 0x9 }
      - { series: 'stripewise_objects_in_doubt{instance="bad"}', values: 1x70 0x9 }
      - { series: 'stripewise_read_only{instance="bad"}', values: 1x70 0x9 }
      - { series: 'stripewise_durability_target_met{instance="bad"}', values: 0x70 1x9 }
      - { series: 'stripewise_durability_target_met{instance="good"}', values: 1x60 0x19 }
      - { series: 'stripewise_extents_without_room{instance="bad"}', values: 9x70 0x9 }
      - { series: 'stripewise_extents_crowded{instance="bad"}', values: 4x70 0x9 }
      - { series: 'stripewise_extents_crowded{instance="good"}', values: 0x80 }
      - { series: 'stripewise_can_rebuild_largest_disk{instance="bad"}', values: 1 0x69 1x9 }
      - { series: 'stripewise_can_rebuild_largest_disk{instance="good"}', values: 0x80 }
      - { series: 'stripewise_class_free_bytes{instance="bad", class="STANDARD"}', values: 9x70 50x9 }
      - { series: 'stripewise_class_free_bytes{instance="good", class="STANDARD"}', values: 11x80 }
      - { series: 'stripewise_usable_bytes{instance="bad"}', values: 100x80 }
      - { series: 'stripewise_usable_bytes{instance="good"}', values: 100x80 }
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 70m
        exp_samples:
          - { labels: '{alertname="StripewiseDown", instance="bad"}', value: 1 }
          - { labels: '{alertname="StripewiseNoMargin", instance="bad"}', value: 1 }
          - { labels: '{alertname="StripewiseObjectsUnreadable", instance="bad"}', value: 1 }
          - { labels: '{alertname="StripewiseObjectsLost", instance="bad"}', value: 1 }
          - { labels: '{alertname="StripewiseObjectsInDoubt", instance="bad"}', value: 1 }
          - { labels: '{alertname="StripewiseReadOnly", instance="bad"}', value: 1 }
          - { labels: '{alertname="StripewiseDurabilityUnderTarget", instance="bad"}', value: 1 }
          - { labels: '{alertname="StripewiseNoRoomToRebuild", instance="bad"}', value: 1 }
          - { labels: '{alertname="StripewiseDomainsCrowded", instance="bad"}', value: 1 }
          - { labels: '{alertname="StripewiseSpareRoomGone", instance="bad"}', value: 1 }
          - { labels: '{alertname="StripewiseNearlyFull", instance="bad"}', value: 1 }
      - { expr: 'ALERTS{alertstate="firing"}', eval_time: 75m }

  - name: repair is stalled only if it has no reason to wait
    interval: 1m
    input_series:
      - { series: 'stripewise_rebuild_backlog_bytes{instance="stuck"}', values: 900x40 }
      - { series: 'stripewise_repair_written_bytes_total{instance="stuck", class="A"}', values: 0+5x5 25x34 }
      - { series: 'stripewise_disks{instance="stuck", state="missing"}', values: 0x40 }
      - { series: 'stripewise_extents_without_room{instance="stuck"}', values: 0x40 }
      - { series: 'stripewise_rebuild_backlog_bytes{instance="working"}', values: 900-5x40 }
      - { series: 'stripewise_repair_written_bytes_total{instance="working", class="A"}', values: 0+5x40 }
      - { series: 'stripewise_repair_written_bytes_total{instance="working", class="B"}', values: 0x40 }
      - { series: 'stripewise_rebuild_backlog_bytes{instance="in grace"}', values: 900x40 }
      - { series: 'stripewise_disks{instance="in grace", state="missing"}', values: 1x40 }
      - { series: 'stripewise_rebuild_backlog_bytes{instance="no room"}', values: 900x40 }
      - { series: 'stripewise_extents_without_room{instance="no room"}', values: 2x40 }
    promql_expr_test:
      - expr: count by (instance) (ALERTS{alertname="StripewiseRepairStalled", alertstate="firing"})
        eval_time: 35m
        exp_samples: [{ labels: '{instance="stuck"}', value: 1 }]

  - name: a scrub that is late and still is overdue, and a long one is not
    interval: 5m
    input_series:
      - { series: 'stripewise_scrub_due_timestamp_seconds{instance="late"}', values: 60x330 }
      - { series: 'stripewise_scrub_checked_bytes{instance="late"}', values: 0x330 }
      - { series: 'stripewise_scrub_due_timestamp_seconds{instance="long"}', values: 60x330 }
      - { series: 'stripewise_scrub_checked_bytes{instance="long"}', values: 0+7x330 }
      - { series: 'stripewise_scrub_due_timestamp_seconds{instance="off"}', values: 0x330 }
      - { series: 'stripewise_scrub_last_finished_timestamp_seconds{instance="off"}', values: 0x330 }
    promql_expr_test:
      - { expr: ALERTS, eval_time: 23h }
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 26h
        exp_samples: [{ labels: '{alertname="StripewiseScrubOverdue", instance="late"}', value: 1 }]

  - name: new bad blocks name their disk
    interval: 1m
    input_series:
      - { series: 'stripewise_corrupt_blocks_total{disk="/d1"}', values: 0 0 2 2 }
      - { series: 'stripewise_corrupt_blocks_total{disk="/d2"}', values: 7 7 7 7 }
    promql_expr_test:
      - expr: count by (alertname, disk) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples: [{ labels: '{alertname="StripewiseCorruptBlocks", disk="/d1"}', value: 1 }]

  - name: new errors and a verdict name their disk, and errors from before a restart do not
    interval: 1m
    input_series:
      - { series: 'stripewise_disk_errors_total{disk="/d1", kind="read"}', values: 0 0 5 9 9 }
      - { series: 'stripewise_disk_errors_total{disk="/d1", kind="timeout"}', values: 0 0 0 1 1 }
      - { series: 'stripewise_disk_errors_total{disk="/d2", kind="read"}', values: 7 _ 7 7 7 }
      - { series: 'stripewise_disk_ailing{disk="/d1"}', values: 0 0 0 1 0 }
      - { series: 'stripewise_disk_ailing{disk="/d2"}', values: 0 _ 0 0 0 }
    promql_expr_test:
      - expr: count by (alertname, disk) (ALERTS{alertstate="firing"})
        eval_time: 3m
        exp_samples:
          - { labels: '{alertname="StripewiseDiskErrors", disk="/d1"}', value: 1 }
          - { labels: '{alertname="StripewiseDiskAiling", disk="/d1"}', value: 1 }
      - { expr: 'ALERTS{alertname="StripewiseDiskAiling"}', eval_time: 4m }
