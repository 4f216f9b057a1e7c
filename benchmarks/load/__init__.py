"""The processes of the load tests. Each part is a function that runs in a process of its own."""
