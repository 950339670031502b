"""The role `alert`: applies the alert rules and health checks, and sends notifications."""
