"""Load profiles, from a table or from the case's own time series.

`read` is the way in, and `request` holds the options. A `table` comes from a DataFrame, or from a
file by its `layout`, with the sheets `joined`. The `reader` gives its `columns` a meaning, takes
their `series` in the right `units`, and ties them to the buses by `terms`. The `lengths` of the
periods are stated, or come from a `clock`, whose `timestamps` make a `time_axis`. For a table with
other names, `suggestion` finds the options that read it.
"""
