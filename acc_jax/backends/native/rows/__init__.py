"""Compile a jaxpr of one sample whose arrays are long rows, with a stretch of a row in the lanes.

`_trace` keeps one scalar of `_program` for a whole row, which stands for the entry at any position.
`_entries` does so for a function of one entry, whose own arrays are no rows.
`_tables` reads and writes arrays with two long axes, in place.
`_schedule` gathers the scalars into few loops along the rows, and `_codegen` writes the loops.
`_team` shares a loop along very long rows among threads.
"""
