"""Numbers and dates as people and spreadsheets write them, where the spelling is local."""
