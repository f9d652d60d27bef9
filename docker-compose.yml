# docker compose up --build      then open http://127.0.0.1:8000
# It needs Compose 2.24 or later, for the optional .env file.
# Further settings go in a file named .env beside this one: see docs/operations.md.
name: tensorfill

x-environment: &environment
  TENSORFILL_DATABASE_URL: postgresql://tensorfill:${POSTGRES_PASSWORD:-tensorfill}@postgres:5432/tensorfill
  TENSORFILL_BROKER_URL: redis://:${REDIS_PASSWORD:-tensorfill}@redis:6379/0

x-tensorfill: &tensorfill
  build: .
  init: true
  restart: unless-stopped
  env_file:
    - path: .env
      required: false

services:
  api:
    <<: *tensorfill
    command: ["tensorfill", "serve", "--host", "0.0.0.0", "--port", "8000", "--workers", "0"]
    environment:
      <<: *environment
      # The port is published on loopback only. Once a key is made, keys are required regardless.
      TENSORFILL_ALLOW_ANONYMOUS: ${TENSORFILL_ALLOW_ANONYMOUS:-true}
      TENSORFILL_ALLOWED_HOSTS: ${TENSORFILL_ALLOWED_HOSTS:-api}
    ports:
      - "127.0.0.1:8000:8000"
    depends_on:
      postgres:
        condition: service_healthy
      redis:
        condition: service_healthy

  worker:
    <<: *tensorfill
    command: ["tensorfill", "worker"]
    environment: *environment
    # Priorities do not reach across containers, so this is what lets the API and PostgreSQL go first.
    cpu_shares: 128
    # The image's check is for the API, whose /readyz counts the live workers.
    healthcheck:
      disable: true
    depends_on:
      api:
        condition: service_healthy

  # With --profile dask, and TENSORFILL_DASK_SCHEDULER=tcp://dask-scheduler:8786 in .env.
  # Dask runs whatever it is sent, so its ports are not published.
  dask-scheduler:
    <<: *tensorfill
    profiles: ["dask"]
    command: ["dask", "scheduler", "--host", "0.0.0.0", "--port", "8786", "--no-dashboard"]
    healthcheck:
      test: ["CMD", "python", "-c", "import socket; socket.create_connection(('127.0.0.1', 8786))"]
      interval: 5s
      retries: 30

  dask-worker:
    <<: *tensorfill
    profiles: ["dask"]
    command: ["dask", "worker", "tcp://dask-scheduler:8786", "--no-dashboard"]
    cpu_shares: 128
    healthcheck:
      disable: true
    depends_on:
      dask-scheduler:
        condition: service_healthy

  postgres:
    image: postgres:16.10-bookworm
    # The API takes up to 25 connections, and a worker about 2 and one for each slot.
    command: ["postgres", "-c", "max_connections=300"]
    restart: unless-stopped
    shm_size: 256mb
    environment:
      POSTGRES_USER: tensorfill
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-tensorfill}
      POSTGRES_DB: tensorfill
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, since the server that sets up a new volume answers on the socket and then stops.
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "tensorfill"]
      interval: 2s
      timeout: 5s
      retries: 30

  redis:
    image: redis:7.4.6-alpine
    restart: unless-stopped
    # Nothing is saved: the database can give the queue again.
    command: ["redis-server", "--save", "", "--requirepass", "${REDIS_PASSWORD:-tensorfill}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:-tensorfill}
    healthcheck:
      test: ["CMD-SHELL", "redis-cli ping | grep -q PONG"]
      interval: 2s
      timeout: 5s
      retries: 30

volumes:
  database:
