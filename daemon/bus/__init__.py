"""MQTT: the connection, the messages, commands and the embedded broker."""
