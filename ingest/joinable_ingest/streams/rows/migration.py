"""Turns the records of a table that was followed under format 1 or 2 into chunks.

They lay in the numbered fields of one hash, in small pages that each begin with their records'
width. The last pages are moved first, so that the head's count of pages says what remains.
"""

from collections import defaultdict

import numpy as np

from joinable_ingest.streams.rows.records import Access, ChunkList, Records, widened

_STEP_PAGES = 20_000


def move_pages(access: Access, part: str, listed: ChunkList, words: int) -> None:
    """Add the next step to the commit."""
    # Four rows of a wide table fill more than the usual page.
    numbers = range(max(listed.pages - _STEP_PAGES // -(-words // 20), 0), listed.pages)
    by_width: defaultdict[int, list[bytes]] = defaultdict(list)
    for page in filter(None, access.pages(part, numbers)):
        by_width[int.from_bytes(page[:4], "little")].append(page[4:])
        access.spare_bytes -= len(page)
    parts = [
        widened(np.frombuffer(b"".join(bodies), "<u4").reshape(-1, width)[:, :words], words)
        for width, bodies in by_width.items()
    ]
    if parts:
        Records(access, listed, words).add_chunk(np.concatenate(parts))
    access.commit.do("HDEL", access.prefix + part, *numbers)
    listed.pages = numbers.start
