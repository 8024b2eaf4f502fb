rule_files:
  - ../alerts.yml

scrape_configs:
  - job_name: stripewise
    scrape_interval: 5s
    static_configs:
      - targets: ["stripewise:9001"]
