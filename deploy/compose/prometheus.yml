global:
  scrape_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: trackd
    static_configs:
      - targets: ["trackd:9750"]
