"""The comments that an index shows."""

from joinable_query.relationships.outline import outline_of


def comments_in(index, table):
    """Those of `describe` by column, with the table's under "". The outline must have them too."""
    [schema] = index.describe(table)
    listed = outline_of(index.store).columns[schema.table].values()
    found = {one.column: one.comment for one in schema.columns}
    assert {one.name: one.comment for one in listed} == found
    of_table = {one.table_comment for one in listed} - {""}
    assert schema.comment in of_table if of_table else not schema.comment
    return {name: text for name, text in (found | {"": schema.comment}).items() if text}
