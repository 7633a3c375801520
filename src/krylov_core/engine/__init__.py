"""From a call's arguments to problems, and from their solutions to a result."""
