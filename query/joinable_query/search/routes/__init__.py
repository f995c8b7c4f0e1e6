"""How a table joins another: on which columns, through which bridge, and for how many rows."""
