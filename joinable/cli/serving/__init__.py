"""What the commands that keep running share: their roles, port and logs."""
