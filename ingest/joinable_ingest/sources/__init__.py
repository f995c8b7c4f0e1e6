"""Where tables live: folders, datasets, object stores and databases, behind one interface."""
