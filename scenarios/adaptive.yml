# Each liar reads the server's API, and lies as much as it can without being named.
#   docker-compose -f docker-compose.yml -f scenarios/adaptive.yml up
# Written by `truemean deploy compose`.
services:
  tokens:
    volumes: ['state-057e9461:/state']
  server:
    volumes: ['state-057e9461:/state']
  worker-p1:
    labels:
      truemean.scenario: state-057e9461
  worker-p2:
    labels:
      truemean.scenario: state-057e9461
  worker-p3:
    labels:
      truemean.scenario: state-057e9461
  worker-p4:
    labels:
      truemean.scenario: state-057e9461
  worker-p5:
    labels:
      truemean.scenario: state-057e9461
  worker-p6:
    labels:
      truemean.scenario: state-057e9461
  worker-p7:
    command:
      - worker
      - --server=server:50051
      - --token-file=/secret/token
      - --sensor=p7
      - --simulate=43.91
      - --noise=1.0
      - --rate=320.0
      - --attack=adaptive
      - --http=http://server:8000
    labels:
      truemean.scenario: state-057e9461
volumes:
  state-057e9461: {}
