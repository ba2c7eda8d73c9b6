# Each liar sends 100 times as often, and gains nothing by it.
#   docker-compose -f docker-compose.yml -f scenarios/flood.yml up
# Written by `truemean deploy compose`.
services:
  tokens:
    volumes: ['state-4a4cf533:/state']
  server:
    volumes: ['state-4a4cf533:/state']
  worker-p1:
    labels:
      truemean.scenario: state-4a4cf533
  worker-p2:
    labels:
      truemean.scenario: state-4a4cf533
  worker-p3:
    labels:
      truemean.scenario: state-4a4cf533
  worker-p4:
    labels:
      truemean.scenario: state-4a4cf533
  worker-p5:
    labels:
      truemean.scenario: state-4a4cf533
  worker-p6:
    labels:
      truemean.scenario: state-4a4cf533
  worker-p7:
    command:
      - worker
      - --server=server:50051
      - --token-file=/secret/token
      - --sensor=p7
      - --simulate=43.91
      - --noise=1.0
      - --rate=320.0
      - --attack=flood
    labels:
      truemean.scenario: state-4a4cf533
volumes:
  state-4a4cf533: {}
