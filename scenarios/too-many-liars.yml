# One more sensor lies than max_liars allows.
#   docker-compose -f docker-compose.yml -f scenarios/too-many-liars.yml up
# Written by `truemean deploy compose`.
services:
  tokens:
    volumes: ['state-56c997ee:/state']
  server:
    volumes: ['state-56c997ee:/state']
  worker-p1:
    labels:
      truemean.scenario: state-56c997ee
  worker-p2:
    labels:
      truemean.scenario: state-56c997ee
  worker-p3:
    labels:
      truemean.scenario: state-56c997ee
  worker-p4:
    labels:
      truemean.scenario: state-56c997ee
  worker-p5:
    labels:
      truemean.scenario: state-56c997ee
  worker-p6:
    command:
      - worker
      - --server=server:50051
      - --token-file=/secret/token
      - --sensor=p6
      - --simulate=36.03
      - --noise=1.0
      - --rate=280.0
      - --attack=scale
    labels:
      truemean.scenario: state-56c997ee
  worker-p7:
    command:
      - worker
      - --server=server:50051
      - --token-file=/secret/token
      - --sensor=p7
      - --simulate=43.91
      - --noise=1.0
      - --rate=320.0
      - --attack=scale
    labels:
      truemean.scenario: state-56c997ee
volumes:
  state-56c997ee: {}
