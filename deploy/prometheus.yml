# Scrapes a Stripewise daemon on the same host:
#
#     prometheus --config.file=deploy/prometheus.yml --web.listen-address=127.0.0.1:9091
#
# To use a Prometheus that you already run, copy the job and the rule file into its configuration.
rule_files:
  - alerts.yml

scrape_configs:
  # The alert StripewiseDown looks for this name.
  - job_name: stripewise
    # A scrape touches no disk, so a short interval is cheap and lets idle disks spin down.
    scrape_interval: 5s
    static_configs:
      - targets: ["127.0.0.1:9001"] # admin_listen
