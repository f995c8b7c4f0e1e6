"""What a diagram shows of each table: its name, its group, and the columns that its links use."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

from joinable_index.keys.table_ids import TableId
from joinable_query.relationships.link import Relationship, table_labels


@dataclass(slots=True)
class KeyColumn:
    """`marks` has UK if a link refers to it, and FK if it refers to another."""

    kind: str
    marks: set[str] = field(default_factory=set)


@dataclass(slots=True)
class Entity:
    table: str
    label: str
    columns: dict[str, KeyColumn] = field(default_factory=dict)


def entities_by_group(links: Sequence[Relationship]) -> dict[str, list[Entity]]:
    """The tables by schema, or by folder or database.

    Where there is only one group, it has no name.
    """
    entities = {table: Entity(table, label) for table, label in table_labels(links).items()}
    for mark in ("UK", "FK"):
        for plan in map(Relationship.planned, links):
            end = plan.parent if mark == "UK" else plan.child
            for key in end.keys:
                entities[end.table].columns.setdefault(key.column, KeyColumn(key.kind)).marks.add(
                    mark
                )
    has_one_source = len({TableId.of(table).source for table in entities}) == 1
    groups: defaultdict[str, list[Entity]] = defaultdict(list)
    for table, entity in entities.items():
        source, schema, _ = TableId.of(table).place
        groups["/".join(filter(None, [source * (not has_one_source), schema]))].append(entity)
    return dict(groups) if len(groups) > 1 else {"": list(entities.values())}
