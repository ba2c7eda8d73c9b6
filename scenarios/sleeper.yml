# Each liar earns a good record for 30 seconds, and then turns.
#   docker-compose -f docker-compose.yml -f scenarios/sleeper.yml up
# Written by `truemean deploy compose`.
services:
  tokens:
    volumes: ['state-523d3420:/state']
  server:
    volumes: ['state-523d3420:/state']
  worker-p1:
    labels:
      truemean.scenario: state-523d3420
  worker-p2:
    labels:
      truemean.scenario: state-523d3420
  worker-p3:
    labels:
      truemean.scenario: state-523d3420
  worker-p4:
    labels:
      truemean.scenario: state-523d3420
  worker-p5:
    labels:
      truemean.scenario: state-523d3420
  worker-p6:
    labels:
      truemean.scenario: state-523d3420
  worker-p7:
    command:
      - worker
      - --server=server:50051
      - --token-file=/secret/token
      - --sensor=p7
      - --simulate=43.91
      - --noise=1.0
      - --rate=320.0
      - --attack=sleeper
    labels:
      truemean.scenario: state-523d3420
volumes:
  state-523d3420: {}
