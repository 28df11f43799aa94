"""Mount and Port: the API that reaches a server through its mount, and all that they need."""
