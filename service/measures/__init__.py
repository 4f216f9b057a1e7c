"""The measures, one file each. ``base`` shows what a measure declares, and ``registry`` lists them."""
