# Stripewise with Prometheus and Grafana. Untested: no container engine has run this.
#
#     GRAFANA_PASSWORD=... docker compose -f deploy/docker/compose.yml up --detach
#
# The seven volumes share one device, so they protect nothing. For real disks, put each one's mount
# point in place of its volume, as in "/mnt/d0:/mnt/d0", and give it to user 10001.
name: stripewise

services:
  stripewise:
    build: { context: ../.., dockerfile: deploy/docker/Dockerfile }
    restart: unless-stopped
    stop_grace_period: 30s
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    ports: ["127.0.0.1:9000:9000", "127.0.0.1:9001:9001"]
    volumes:
      - ./stripewise.toml:/etc/stripewise/stripewise.toml:ro
      - state:/var/lib/stripewise
      - d0:/mnt/d0
      - d1:/mnt/d1
      - d2:/mnt/d2
      - d3:/mnt/d3
      - d4:/mnt/d4
      - d5:/mnt/d5
      - d6:/mnt/d6

  prometheus:
    image: prom/prometheus:v2.42.0
    restart: unless-stopped
    command:
      - --config.file=/etc/prometheus/docker/prometheus.yml
      - --storage.tsdb.path=/prometheus
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yml:/etc/prometheus/docker/prometheus.yml:ro
      - ../alerts.yml:/etc/prometheus/alerts.yml:ro
      - prometheus:/prometheus

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?choose a password for the Grafana user admin}
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana-datasource.yml:/etc/grafana/provisioning/datasources/stripewise.yml:ro
      - ./grafana-dashboards.yml:/etc/grafana/provisioning/dashboards/stripewise.yml:ro
      - ../grafana:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes: { state: {}, d0: {}, d1: {}, d2: {}, d3: {}, d4: {}, d5: {}, d6: {}, prometheus: {}, grafana: {} }
