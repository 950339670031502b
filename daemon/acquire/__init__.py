"""The role that polls instruments. It stays small: no numpy, database client or web server."""
