# Written by `truemean deploy compose`.
x-truemean: &truemean
  image: ${TRUEMEAN_IMAGE:-truemean:0.1.0}
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  security_opt: ['no-new-privileges:true']
  logging:
    driver: json-file
    options:
      max-size: 10m
      max-file: '3'
x-worker: &worker
  <<: *truemean
  environment:
    TRUEMEAN_READ_TOKEN: null
  networks: [sensors]
  depends_on:
    server:
      condition: service_healthy
services:
  tokens:
    <<: *truemean
    command: [tokens, /problem/problem.toml, --out=/tokens]
    environment:
      TRUEMEAN_STATE: /state
    volumes:
      - ./problem:/problem:ro,z
      - state-689e2268:/state
      - token-p1:/tokens/1
      - token-p2:/tokens/2
      - token-p3:/tokens/3
      - token-p4:/tokens/4
      - token-p5:/tokens/5
      - token-p6:/tokens/6
      - token-p7:/tokens/7
    tmpfs: ['/tokens:uid=10001,mode=700']
    network_mode: none
    build:
      context: .
      args:
        BASE_IMAGE: ${BASE_IMAGE:-python:3.13-slim}
  server:
    <<: *truemean
    command:
      - serve
      - /problem/problem.toml
      - --http=0.0.0.0:8000
      - --grpc=0.0.0.0:50051
      - --truth=/problem/truth.csv
      - --algorithm1
    ports:
      - 127.0.0.1:${TRUEMEAN_HTTP_PORT:-8000}:8000
      - 127.0.0.1:${TRUEMEAN_GRPC_PORT:-50051}:50051
    environment:
      TRUEMEAN_STATE: /state
      TRUEMEAN_READ_TOKEN: null
      TRUEMEAN_WEBHOOK: null
      TRUEMEAN_ALLOW_ORIGIN: null
    volumes: ['./problem:/problem:ro,z', 'state-689e2268:/state']
    networks: [default, sensors]
    depends_on:
      tokens:
        condition: service_completed_successfully
    tmpfs: [/tmp]
    healthcheck:
      test:
        - CMD
        - python
        - -Sc
        - |
          import http.client; c = http.client.HTTPConnection('127.0.0.1', 8000)
          c.request('GET', '/healthz'); assert c.getresponse().status == 200
      interval: 2s
      timeout: 10s
      start_period: 120s
    mem_limit: 2g
    restart: unless-stopped
    labels:
      truemean.problem: 5a94a91aed
  worker-p1:
    <<: *worker
    command:
      - worker
      - --server=server:50051
      - --token-file=/secret/token
      - --sensor=p1
      - --simulate=24.52
      - --noise=1.0
      - --rate=80.0
    volumes: ['token-p1:/secret:ro']
    mem_limit: 256m
    labels:
      truemean.scenario: state-689e2268
  worker-p2:
    <<: *worker
    command:
      - worker
      - --server=server:50051
      - --token-file=/secret/token
      - --sensor=p2
      - --simulate=18.82
      - --noise=1.0
      - --rate=120.0
    volumes: ['token-p2:/secret:ro']
    mem_limit: 256m
    labels:
      truemean.scenario: state-689e2268
  worker-p3:
    <<: *worker
    command:
      - worker
      - --server=server:50051
      - --token-file=/secret/token
      - --sensor=p3
      - --simulate=22.45
      - --noise=1.0
      - --rate=160.0
    volumes: ['token-p3:/secret:ro']
    mem_limit: 256m
    labels:
      truemean.scenario: state-689e2268
  worker-p4:
    <<: *worker
    command:
      - worker
      - --server=server:50051
      - --token-file=/secret/token
      - --sensor=p4
      - --simulate=32.4
      - --noise=1.0
      - --rate=200.0
    volumes: ['token-p4:/secret:ro']
    mem_limit: 256m
    labels:
      truemean.scenario: state-689e2268
  worker-p5:
    <<: *worker
    command:
      - worker
      - --server=server:50051
      - --token-file=/secret/token
      - --sensor=p5
      - --simulate=30.33
      - --noise=1.0
      - --rate=240.0
    volumes: ['token-p5:/secret:ro']
    mem_limit: 256m
    labels:
      truemean.scenario: state-689e2268
  worker-p6:
    <<: *worker
    command:
      - worker
      - --server=server:50051
      - --token-file=/secret/token
      - --sensor=p6
      - --simulate=36.03
      - --noise=1.0
      - --rate=280.0
    volumes: ['token-p6:/secret:ro']
    mem_limit: 256m
    labels:
      truemean.scenario: state-689e2268
  worker-p7:
    <<: *worker
    command:
      - worker
      - --server=server:50051
      - --token-file=/secret/token
      - --sensor=p7
      - --simulate=43.91
      - --noise=1.0
      - --rate=320.0
      - --attack=offset
    volumes: ['token-p7:/secret:ro']
    mem_limit: 256m
    labels:
      truemean.scenario: state-689e2268
volumes:
  state-689e2268: {}
  token-p1: {}
  token-p2: {}
  token-p3: {}
  token-p4: {}
  token-p5: {}
  token-p6: {}
  token-p7: {}
networks:
  default: {}
  sensors:
    internal: true
