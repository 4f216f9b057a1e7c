"""The live service: its threads and child processes, the web server, the demo and the doctor."""
