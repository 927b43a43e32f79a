x-epigas: &epigas
  build: .
  restart: unless-stopped
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    redis:
      condition: service_healthy

services:
  redis:
    image: redis:7.4-alpine
    user: redis
    restart: unless-stopped
    command: [redis-server, --dir, /data, --save, "", --appendonly, "yes", --appendfsync, "no", --maxmemory-policy, noeviction]
    volumes: ["redis-data:/data"]
    healthcheck:
      test: [CMD, redis-cli, -e, ping]
      interval: 5s
      timeout: 3s
      retries: 12

  api:
    <<: *epigas
    command: [epigas, api]
    ports: ["127.0.0.1:${EPIGAS_PORT:-8000}:8000"]
    environment:
      EPIGAS_REDIS_URL: redis://redis:6379/0
      # It listens on the container's own interface, which is published on loopback only.
      EPIGAS_HOST: 0.0.0.0
      EPIGAS_ALLOW_ANONYMOUS: "true"
      EPIGAS_API_KEYS: ${EPIGAS_API_KEYS:-}
      EPIGAS_CORS_ORIGINS: ${EPIGAS_CORS_ORIGINS:-}
    healthcheck:
      test: [CMD, epigas, health, api]
      interval: 15s
      timeout: 10s
      start_period: 180s

  worker:
    <<: *epigas
    command: [epigas, worker]
    environment:
      EPIGAS_REDIS_URL: redis://redis:6379/0
      EPIGAS_WORKERS: "1"
    healthcheck:
      test: [CMD, epigas, health, worker]
      interval: 15s
      timeout: 10s
      start_period: 180s

volumes:
  redis-data:
