# The server's targets.
