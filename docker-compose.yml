x-epigas: &epigas
  build: .
  restart: unless-stopped
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    redis:
      condition: service_healthy

x-settings: &settings
  EPIGAS_REDIS_URL: ${EPIGAS_REDIS_URL:-redis://redis:6379/0}
  EPIGAS_LEASE_SECONDS: ${EPIGAS_LEASE_SECONDS:-}
  EPIGAS_LOG_LEVEL: ${EPIGAS_LOG_LEVEL:-}
  EPIGAS_STALL_SECONDS: ${EPIGAS_STALL_SECONDS:-}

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
      <<: *settings
      # It listens on the container's own interface, which is published on loopback only.
      EPIGAS_HOST: 0.0.0.0
      EPIGAS_ALLOW_ANONYMOUS: ${EPIGAS_ALLOW_ANONYMOUS:-true}
      EPIGAS_ALLOWED_HOSTS: api,${EPIGAS_ALLOWED_HOSTS:-}
      EPIGAS_API_KEYS: ${EPIGAS_API_KEYS:-}
      EPIGAS_CACHE_BYTES: ${EPIGAS_CACHE_BYTES:-}
      EPIGAS_CORS_ORIGINS: ${EPIGAS_CORS_ORIGINS:-}
      EPIGAS_DATASET_TTL_SECONDS: ${EPIGAS_DATASET_TTL_SECONDS:-}
      EPIGAS_JOB_TTL_SECONDS: ${EPIGAS_JOB_TTL_SECONDS:-}
      EPIGAS_MAX_AGED_POPULATION: ${EPIGAS_MAX_AGED_POPULATION:-}
      EPIGAS_MAX_AGENTS: ${EPIGAS_MAX_AGENTS:-}
      EPIGAS_MAX_BODY_BYTES: ${EPIGAS_MAX_BODY_BYTES:-}
      EPIGAS_MAX_ENSEMBLE_CELLS: ${EPIGAS_MAX_ENSEMBLE_CELLS:-}
      EPIGAS_MAX_IMMEDIATE_SECONDS: ${EPIGAS_MAX_IMMEDIATE_SECONDS:-}
      EPIGAS_MAX_JOB_SECONDS: ${EPIGAS_MAX_JOB_SECONDS:-}
      EPIGAS_MAX_NESTING: ${EPIGAS_MAX_NESTING:-}
      EPIGAS_MAX_OPEN_JOBS: ${EPIGAS_MAX_OPEN_JOBS:-}
      EPIGAS_MAX_OUTPUT_CELLS: ${EPIGAS_MAX_OUTPUT_CELLS:-}
      EPIGAS_MAX_POPULATION: ${EPIGAS_MAX_POPULATION:-}
      EPIGAS_MAX_REQUESTS_PER_SECOND: ${EPIGAS_MAX_REQUESTS_PER_SECOND:-}
      EPIGAS_MAX_RUNS: ${EPIGAS_MAX_RUNS:-}
      EPIGAS_MAX_STORED_BYTES: ${EPIGAS_MAX_STORED_BYTES:-}
      EPIGAS_MAX_SWEEP_POINTS: ${EPIGAS_MAX_SWEEP_POINTS:-}
      EPIGAS_MAX_UPLOAD_BYTES: ${EPIGAS_MAX_UPLOAD_BYTES:-}
      EPIGAS_METRICS_KEYS: ${EPIGAS_METRICS_KEYS:-}
      EPIGAS_OWNERS: ${EPIGAS_OWNERS:-}
      EPIGAS_ROOT_PATH: ${EPIGAS_ROOT_PATH:-}
    healthcheck:
      test: [CMD, epigas, health, api]
      interval: 15s
      timeout: 10s
      start_period: 180s

  worker:
    <<: *epigas
    command: [epigas, worker]
    environment:
      <<: *settings
      EPIGAS_WORKERS: ${EPIGAS_WORKERS:-1}
    healthcheck:
      test: [CMD, epigas, health, worker]
      interval: 15s
      timeout: 10s
      start_period: 180s

volumes:
  redis-data:
