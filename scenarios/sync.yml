# The iterative estimators step once per round of readings.
#   docker-compose -f docker-compose.yml -f scenarios/sync.yml up
# Written by `truemean deploy compose`.
services:
  tokens:
    command: [tokens, /problem/sync.problem.toml, --out=/tokens]
    volumes: ['state-68c25036:/state']
  server:
    command:
      - serve
      - /problem/sync.problem.toml
      - --http=0.0.0.0:8000
      - --grpc=0.0.0.0:50051
      - --truth=/problem/truth.csv
      - --algorithm1
    volumes: ['state-68c25036:/state']
    labels:
      truemean.problem: b55e6466cd
  worker-p1:
    labels:
      truemean.scenario: state-68c25036
  worker-p2:
    labels:
      truemean.scenario: state-68c25036
  worker-p3:
    labels:
      truemean.scenario: state-68c25036
  worker-p4:
    labels:
      truemean.scenario: state-68c25036
  worker-p5:
    labels:
      truemean.scenario: state-68c25036
  worker-p6:
    labels:
      truemean.scenario: state-68c25036
  worker-p7:
    labels:
      truemean.scenario: state-68c25036
volumes:
  state-68c25036: {}
