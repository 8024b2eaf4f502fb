# Prometheus alert rules for Stripewise. `promtool test rules alerts_test.yml` tests them.
# The links are to the manual as the Debian package installs it: change them if yours is elsewhere.
groups:
  - name: stripewise
    interval: 5s
    rules:
      - alert: StripewiseDown
        expr: up{job="stripewise"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The daemon at {{ $labels.instance }} does not answer."
          runbook_url: file:///usr/share/doc/stripewise/docs/recovery.md#the-daemon-is-down

      # One series for both states, so that the end of the grace period does not restart the alert.
      - alert: StripewiseDiskMissing
        expr: sum without (state) (stripewise_disk_state{state=~"missing|failed"}) > 0
        for: 30s
        labels: { severity: warning }
        annotations:
          summary: "Disk {{ $labels.disk }} is missing or has failed."
          runbook_url: file:///usr/share/doc/stripewise/docs/recovery.md#a-disk-is-gone

      - alert: StripewiseNoMargin
        expr: stripewise_disk_tolerance == 0
        for: 15s
        labels: { severity: critical }
        annotations:
          summary: "One more lost disk could lose data of class {{ $labels.class }}."
          runbook_url: file:///usr/share/doc/stripewise/docs/recovery.md#no-margin-is-left

      - alert: StripewiseObjectsUnreadable
        expr: stripewise_objects_unreadable > 0
        for: 15s
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} objects can't be read."
          runbook_url: file:///usr/share/doc/stripewise/docs/recovery.md#objects-are-unreadable

      - alert: StripewiseObjectsLost
        expr: stripewise_objects_lost_total > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $value }} objects were deleted or replaced while they could not be read."
          runbook_url: file:///usr/share/doc/stripewise/docs/recovery.md#objects-are-unreadable

      - alert: StripewiseObjectsInDoubt
        expr: stripewise_objects_in_doubt > 0
        labels: { severity: critical }
        annotations:
          summary: "The data and the parity of {{ $value }} objects disagree."
          runbook_url: file:///usr/share/doc/stripewise/docs/recovery.md#objects-are-in-doubt

      - alert: StripewiseReadOnly
        expr: stripewise_read_only == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The pool refuses writes."
          runbook_url: file:///usr/share/doc/stripewise/docs/recovery.md#the-pool-is-read-only

      # Only a class with a `target` has this series.
      - alert: StripewiseDurabilityUnderTarget
        expr: stripewise_durability_target_met == 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "Class {{ $labels.class }} misses its durability target."
          runbook_url: file:///usr/share/doc/stripewise/docs/recovery.md#durability-is-under-its-target

      - alert: StripewiseNoRoomToRebuild
        expr: stripewise_extents_without_room > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Repair has no disk to rebuild on."
          runbook_url: file:///usr/share/doc/stripewise/docs/recovery.md#no-room-to-rebuild

      - alert: StripewiseDomainsCrowded
        expr: stripewise_extents_crowded > 0
        for: 15s
        labels: { severity: critical }
        annotations:
          summary: "{{ $value }} extents would not survive the loss of a failure domain."
          runbook_url: file:///usr/share/doc/stripewise/docs/recovery.md#data-is-crowded-into-too-few-domains

      # Some pools never have spare room, by design. This is for one that had it in the last week.
      - alert: StripewiseSpareRoomGone
        expr: |
          stripewise_can_rebuild_largest_disk == 0
          and max_over_time(stripewise_can_rebuild_largest_disk[7d]) == 1
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "The pool could no longer rebuild its largest disk."
          runbook_url: file:///usr/share/doc/stripewise/docs/recovery.md#no-room-to-rebuild

      # Waiting out the grace period, or for room, is not a stall. A cluster has no journal, and its own rule.
      - alert: StripewiseRepairStalled
        expr: |
          stripewise_rebuild_backlog_bytes > 0
          unless sum without (class, code, cause) (rate(stripewise_repair_written_bytes_total[10m])) > 0
          unless ignoring (state) stripewise_disks{state="missing"} > 0
          unless stripewise_extents_without_room > 0
          unless stripewise_journal_copies_wanted == 0
        for: 15m
        labels: { severity: critical }
        annotations:
          summary: "Fragments are out of place, and repair is writing nothing."
          runbook_url: file:///usr/share/doc/stripewise/docs/recovery.md#repair-has-stalled

      # A pass is a day late and not moving, or none has finished for 60 days.
      - alert: StripewiseScrubOverdue
        expr: |
          (
            time() - (stripewise_scrub_due_timestamp_seconds > 0) > 24 * 3600
            unless changes(stripewise_scrub_checked_bytes[6h]) > 0
          )
          or time() - (stripewise_scrub_last_finished_timestamp_seconds > 0) > 60 * 24 * 3600
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: "A scrub is overdue."
          runbook_url: file:///usr/share/doc/stripewise/docs/recovery.md#a-scrub-is-overdue

      - alert: StripewiseCorruptBlocks
        expr: increase(stripewise_corrupt_blocks_total[1d]) > 0
        labels: { severity: warning }
        annotations:
          summary: "Disk {{ $labels.disk }} has returned bad blocks in the last day."
          runbook_url: file:///usr/share/doc/stripewise/docs/recovery.md#a-disk-is-ailing

      - alert: StripewiseDiskErrors
        expr: sum without (kind) (increase(stripewise_disk_errors_total{kind!="checksum"}[1h])) > 0
        labels: { severity: warning }
        annotations:
          summary: "Disk {{ $labels.disk }} has failed or hung on a read or write in the last hour."
          runbook_url: file:///usr/share/doc/stripewise/docs/recovery.md#a-disk-is-ailing

      - alert: StripewiseDiskAiling
        expr: stripewise_disk_ailing == 1
        labels: { severity: critical }
        annotations:
          summary: "Disk {{ $labels.disk }} keeps losing data, and should be replaced."
          runbook_url: file:///usr/share/doc/stripewise/docs/recovery.md#a-disk-is-ailing

      - alert: StripewiseNearlyFull
        expr: stripewise_class_free_bytes{class="STANDARD"} < ignoring (class) 0.1 * stripewise_usable_bytes
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "The pool is more than 90% full."
          runbook_url: file:///usr/share/doc/stripewise/docs/recovery.md#the-pool-is-full
