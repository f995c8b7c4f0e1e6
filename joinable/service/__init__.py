"""Running the roles of a long-lived process, each on a thread."""
