"""A file of requirements, and `check` and `design`, which hold a law to it."""
