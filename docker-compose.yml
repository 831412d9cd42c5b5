# Redis, the gateway and workers on one machine. There is no default secret: docs/operations.md
# says how to make the two that this needs. More workers: docker compose up -d --scale worker=4
name: dyepack

x-dyepack: &dyepack
  build:
    context: .
    dockerfile: deploy/Dockerfile
  environment:
    DYEPACK_REDIS_URL: redis://:${DYEPACK_REDIS_PASSWORD:?see docs/operations.md}@redis:6379/0
    DYEPACK_MASTER_KEY: ${DYEPACK_MASTER_KEY:?see docs/operations.md}
    DYEPACK_BLOBS: /blobs
  volumes:
    - blobs:/blobs
  depends_on:
    redis:
      condition: service_healthy
  user: "10001:10001"
  init: true
  read_only: true
  tmpfs:
    - /tmp:mode=1777
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  stop_grace_period: 60s

services:
  redis:
    image: valkey/valkey:9.1.5-trixie
    command:
      - valkey-server
      - /etc/redis/redis.conf
      - --requirepass
      - ${DYEPACK_REDIS_PASSWORD:?see docs/operations.md}
    environment:
      REDISCLI_AUTH: ${DYEPACK_REDIS_PASSWORD:?see docs/operations.md}
    volumes:
      - ./deploy/redis.conf:/etc/redis/redis.conf:ro
      - redis:/data
    user: "999:999" # the image's own
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    restart: unless-stopped
    healthcheck:
      test: [CMD-SHELL, "valkey-cli -p 6379 ping | grep -q PONG"]
      interval: 5s
      timeout: 5s
      retries: 5
      start_period: 10m # a large log takes a while to load

  gateway:
    <<: *dyepack
    command: [python, -m, dyepack_gateway, --bind, "0.0.0.0:8484"]
    ports:
      - "127.0.0.1:8484:8484" # plain HTTP: put a TLS proxy in front before opening it up
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - from urllib.request import urlopen; urlopen("http://127.0.0.1:8484/readyz", timeout=5)
      interval: 10s
      timeout: 10s
      retries: 3
      start_period: 30s

  worker:
    <<: *dyepack
    command: [python, -m, dyepack_worker, --concurrency, "2"]
    healthcheck:
      test: [CMD, python, -m, dyepack_worker, --check]
      interval: 30s
      timeout: 20s
      retries: 3
      start_period: 60s

volumes:
  redis:
  blobs:
