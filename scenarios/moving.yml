# The truth moves, while sensors take turns to be off, stuck, noisy and silent.
#   docker-compose -f docker-compose.yml -f scenarios/moving.yml up
# Written by `truemean deploy compose`.
services:
  tokens:
    command: [tokens, /problem/moving.problem.toml, --out=/tokens]
    volumes: ['state-0e7aab45:/state']
  server:
    command:
      - serve
      - /problem/moving.problem.toml
      - --http=0.0.0.0:8000
      - --grpc=0.0.0.0:50051
      - --algorithm1
    volumes: ['state-0e7aab45:/state']
    labels:
      truemean.problem: de5c56620f
  worker-p1:
    command:
      - worker
      - --server=server:50051
      - --token-file=/secret/token
      - --sensor=p1
      - --simulate=24.52
      - --noise=0.2
      - --rate=80.0
      - --waves=5.379846221:100:-2.858849315
    labels:
      truemean.scenario: state-0e7aab45
  worker-p2:
    command:
      - worker
      - --server=server:50051
      - --token-file=/secret/token
      - --sensor=p2
      - --simulate=18.82
      - --noise=0.2
      - --rate=120.0
      - --waves=3:100:-2.400176787,3:120:1.482831732
    labels:
      truemean.scenario: state-0e7aab45
  worker-p3:
    command:
      - worker
      - --server=server:50051
      - --token-file=/secret/token
      - --sensor=p3
      - --simulate=22.45
      - --noise=0.2
      - --rate=160.0
      - --waves=3:100:-2.400176787,3:150:-0.9173450548
    labels:
      truemean.scenario: state-0e7aab45
  worker-p4:
    command:
      - worker
      - --server=server:50051
      - --token-file=/secret/token
      - --sensor=p4
      - --simulate=32.4
      - --noise=0.2
      - --rate=200.0
      - --waves=5.379846221:100:-2.858849315,3:120:1.482831732
      - --faults=silent:132:24:176:0
    labels:
      truemean.scenario: state-0e7aab45
  worker-p5:
    command:
      - worker
      - --server=server:50051
      - --token-file=/secret/token
      - --sensor=p5
      - --simulate=30.33
      - --noise=0.2
      - --rate=240.0
      - --waves=3:100:-2.400176787,3:120:1.482831732,3:150:-0.9173450548
      - --faults=noisy:88:24:176:4
    labels:
      truemean.scenario: state-0e7aab45
  worker-p6:
    command:
      - worker
      - --server=server:50051
      - --token-file=/secret/token
      - --sensor=p6
      - --simulate=36.03
      - --noise=0.2
      - --rate=280.0
      - --waves=5.379846221:100:-2.858849315,3:150:-0.9173450548
      - --faults=stuck:44:24:176:0
    labels:
      truemean.scenario: state-0e7aab45
  worker-p7:
    command:
      - worker
      - --server=server:50051
      - --token-file=/secret/token
      - --sensor=p7
      - --simulate=43.91
      - --noise=0.2
      - --rate=320.0
      - --waves=5.379846221:100:-2.858849315,3:120:1.482831732,3:150:-0.9173450548
      - --faults=offset:0:24:176:2
    labels:
      truemean.scenario: state-0e7aab45
volumes:
  state-0e7aab45: {}
