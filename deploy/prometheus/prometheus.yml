global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: joinable
    authorization:
      credentials_file: /run/secrets/read_key
    # Compose gives a service's name one address for each of its replicas.
    dns_sd_configs:
      - names: [api, ingest-worker, query-worker, follower, monitor]
        type: A
        port: 8000
        refresh_interval: 15s
