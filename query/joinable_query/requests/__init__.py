"""Each question once: its request, its reply and the function that answers it."""
