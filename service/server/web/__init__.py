"""The pages, the HTTP API and the WebSocket, and who may use each."""
