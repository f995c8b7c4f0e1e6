"""What `index` and `publish` share: reading sources once, or watching them."""
