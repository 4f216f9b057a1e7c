"""``analyze``: the live measures of recordings, as tables, a summary and a report."""
