"""Load profiles, from a table or from the case's own time series.

`read` is the way in, and `request` holds the options. A file becomes a `table` by its `layout`.
The `reader` then takes three steps:

1. It gives the `columns` their meanings. For foreign names, `suggestion` finds the options to use.
2. It finds the `lengths` of the periods. They are stated, or come from the `timestamps` of a
   `clock`, which make a `time_axis`.
3. It takes the `series` in the right units, and ties them to the buses by `terms`.
"""
