"""The links between indexed tables, as users get them."""
