"""Tables as people lay them out and write them: headers, titles, totals, numbers and dates."""
