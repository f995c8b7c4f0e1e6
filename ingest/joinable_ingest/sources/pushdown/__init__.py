"""Having a database do the work, so that few of its cells cross the network."""
