"""A network from sheets of cells, as people lay them out.

`read` is the entry. `layout` finds the tables: `blocks` under a header that `vocabulary` knows,
`headerless` ones by the options, which `advice` suggests, and `joining` makes one of each kind.
`buses`, `branches` and `supply` then read their `rows` and `cells`. `programs` makes sheets of the
tables in source code.
"""
