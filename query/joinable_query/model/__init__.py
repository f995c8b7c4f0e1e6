"""What is said of a link, whoever has measured it."""
