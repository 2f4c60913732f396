"""From a file to a series of returns.

`formats` makes a `Grid` of text cells. `extents`, `headings` and `dating` find the table in it,
from samples of its rows. Only the columns that are wanted are then read whole.
"""
