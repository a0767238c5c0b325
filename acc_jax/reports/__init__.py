"""A result in, a report out: its findings, tables, figures and files."""
