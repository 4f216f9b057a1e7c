"""``sources``: independent components, their dipoles, and the methods that build on those."""
