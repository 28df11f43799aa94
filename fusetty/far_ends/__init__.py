"""Things to put at the other end of a port. Each runs in a thread of the process that uses it."""
