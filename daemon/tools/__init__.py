"""The jobs behind the commands. They take no options and print nothing."""
