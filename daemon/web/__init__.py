"""The role `web`: serves the page, the HTTP API and the Prometheus metrics."""
