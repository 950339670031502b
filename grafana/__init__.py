"""Dashboards, provisioning and a compose file."""
