# prometheus --config.file=examples/prometheus/prometheus.yml
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: truemean
    # If the server has a read token:
    # authorization:
    #   credentials_file: /etc/prometheus/truemean-read-token
    static_configs:
      - targets: ["127.0.0.1:8000"]
