"""One module for each URL scheme, named after it, with `open_source(url, selection)`."""
