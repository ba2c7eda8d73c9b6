# One more sensor lies than max_liars allows.
#   docker-compose -f docker-compose.yml -f scenarios/too-many-liars.yml up
# Written by `truemean deploy compose`.
services:
  tokens:
    volumes: ['state-b3edaa28:/state']
  server:
    volumes: ['state-b3edaa28:/state']
  worker-p1:
    labels:
      truemean.scenario: state-b3edaa28
  worker-p2:
    labels:
      truemean.scenario: state-b3edaa28
  worker-p3:
    labels:
      truemean.scenario: state-b3edaa28
  worker-p4:
    labels:
      truemean.scenario: state-b3edaa28
  worker-p5:
    labels:
      truemean.scenario: state-b3edaa28
  worker-p6:
    command:
      - worker
      - --server=server:50051
      - --token-file=/secret/token
      - --sensor=p6
      - --simulate=36.03
      - --noise=1.0
      - --rate=280.0
      - --attack=offset
    labels:
      truemean.scenario: state-b3edaa28
  worker-p7:
    labels:
      truemean.scenario: state-b3edaa28
volumes:
  state-b3edaa28: {}
