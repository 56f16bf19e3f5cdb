"""From the user's X to a sample: columns, roles, sources of rows, and the hand-over."""
