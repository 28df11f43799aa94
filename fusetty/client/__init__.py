"""Code that runs outside the server, and reaches it only through the mount."""
