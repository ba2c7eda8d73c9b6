# A reading's standard deviation is 100, as in the paper's experiments.
#   docker-compose -f docker-compose.yml -f scenarios/noisy.yml up
# Written by `truemean deploy compose`.
services:
  tokens:
    volumes: ['state-9d7954f2:/state']
  server:
    volumes: ['state-9d7954f2:/state']
  worker-p1:
    command:
      - worker
      - --server=server:50051
      - --token-file=/secret/token
      - --sensor=p1
      - --simulate=24.52
      - --noise=100.0
      - --rate=80.0
    labels:
      truemean.scenario: state-9d7954f2
  worker-p2:
    command:
      - worker
      - --server=server:50051
      - --token-file=/secret/token
      - --sensor=p2
      - --simulate=18.82
      - --noise=100.0
      - --rate=120.0
    labels:
      truemean.scenario: state-9d7954f2
  worker-p3:
    command:
      - worker
      - --server=server:50051
      - --token-file=/secret/token
      - --sensor=p3
      - --simulate=22.45
      - --noise=100.0
      - --rate=160.0
    labels:
      truemean.scenario: state-9d7954f2
  worker-p4:
    command:
      - worker
      - --server=server:50051
      - --token-file=/secret/token
      - --sensor=p4
      - --simulate=32.4
      - --noise=100.0
      - --rate=200.0
    labels:
      truemean.scenario: state-9d7954f2
  worker-p5:
    command:
      - worker
      - --server=server:50051
      - --token-file=/secret/token
      - --sensor=p5
      - --simulate=30.33
      - --noise=100.0
      - --rate=240.0
    labels:
      truemean.scenario: state-9d7954f2
  worker-p6:
    command:
      - worker
      - --server=server:50051
      - --token-file=/secret/token
      - --sensor=p6
      - --simulate=36.03
      - --noise=100.0
      - --rate=280.0
    labels:
      truemean.scenario: state-9d7954f2
  worker-p7:
    command:
      - worker
      - --server=server:50051
      - --token-file=/secret/token
      - --sensor=p7
      - --simulate=43.91
      - --noise=100.0
      - --rate=320.0
      - --attack=offset
    labels:
      truemean.scenario: state-9d7954f2
volumes:
  state-9d7954f2: {}
