"""The parameter server: gRPC ingest, the HTTP API, tokens, the store and the dashboard."""
