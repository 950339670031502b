"""Limit rules on readings, shared by the alerts, the page and the reports."""
